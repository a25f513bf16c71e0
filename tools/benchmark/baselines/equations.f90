! Classical RK4 for three further equations, each written for speed: one pass a stage where it can be, ghost
! cells in place of modulo indexing, as few sines as its terms allow, and loops that the compiler can vectorise.
module equations
  use, intrinsic :: iso_c_binding, only: c_int, dp => c_double
  implicit none
  private
  public :: integrate
  integer, parameter :: harmonic = 0, all_to_all = 1, square = 2

contains

  ! The phases have `side` ghost cells at each end. `second` is the strength of the second harmonic.
  subroutine integrate(kind, n, side, steps, h, second, omega, theta, sum_v, sum_v2, a, b, slope, c, s) bind(c)
    integer(c_int), value :: kind, n, side, steps
    real(dp), value :: h, second
    real(dp), intent(in) :: omega(n)
    real(dp), intent(inout) :: theta(1 - side:n + side), a(1 - side:n + side), b(1 - side:n + side)
    real(dp), intent(inout) :: sum_v(n), sum_v2(n), slope(n), c(1 - side:n + side), s(1 - side:n + side)
    integer :: step

    do step = 1, steps
      call stage(theta, a, 0.0_dp, 1.0_dp, h/2)
      sum_v = sum_v + slope
      sum_v2 = sum_v2 + slope*slope
      call stage(a, b, 1.0_dp, 2.0_dp, h/2)
      call stage(b, a, 1.0_dp, 2.0_dp, h)
      call stage(a, b, 1.0_dp, 1.0_dp, 0.0_dp)
      theta(1:n) = theta(1:n) + h/6*slope
    end do

  contains

    subroutine stage(from, to, kept, weight, ahead)
      real(dp), intent(inout) :: from(1 - side:n + side), to(1 - side:n + side)
      real(dp), value :: kept, weight, ahead
      real(dp) :: v, x, mean_c, mean_s
      integer :: i, row

      from(1 - side:0) = from(n - side + 1:n)
      from(n + 1:n + side) = from(1:side)
      select case (kind)
      case (harmonic)
        do i = 1, n
          x = from(i + 1) - 2*from(i) + from(i - 1)
          v = omega(i) + sin(x) + second*sin(2*x)
          slope(i) = kept*slope(i) + weight*v
          to(i) = theta(i) + ahead*v
        end do
      case (all_to_all)
        ! In one loop, gfortran would join these into a sincos, which it cannot vectorise.
        mean_c = 0
        mean_s = 0
        do i = 1, n
          c(i) = cos(from(i))
          mean_c = mean_c + c(i)
        end do
        do i = 1, n
          s(i) = sin(from(i))
          mean_s = mean_s + s(i)
        end do
        do i = 1, n
          v = omega(i) + mean_s/n*c(i) - mean_c/n*s(i)
          slope(i) = kept*slope(i) + weight*v
          to(i) = theta(i) + ahead*v
        end do
      case (square)
        ! One sine for each bond: c along a row, and s to the next row.
        do i = 1, n
          c(i) = sin(from(i + 1) - from(i))
          s(i) = sin(from(i + side) - from(i))
        end do
        s(1 - side:0) = s(n - side + 1:n)
        do row = 0, n - side, side
          c(row + side) = sin(from(row + 1) - from(row + side))
          c(row) = c(row + side)
          do i = row + 1, row + side
            v = omega(i) + c(i) - c(i - 1) + s(i) - s(i - side)
            slope(i) = kept*slope(i) + weight*v
            to(i) = theta(i) + ahead*v
          end do
        end do
      end select
    end subroutine

  end subroutine

end module
