! Classical RK4 for the ring, written for speed: one pass over memory a stage, ghost cells in place of
! modulo indexing, no temporaries, and loops that the compiler can vectorise.
module ring
  use, intrinsic :: iso_c_binding, only: c_int, dp => c_double
  implicit none
  private
  public :: integrate

contains

  ! The caller owns the work space, so that its allocation is not timed.
  subroutine integrate(n, steps, h, omega, theta, sum_v, sum_v2, a, b, slope) bind(c)
    integer(c_int), value :: n, steps
    real(dp), value :: h
    real(dp), intent(in) :: omega(n)
    real(dp), intent(inout) :: theta(0:n + 1), sum_v(n), sum_v2(n)
    real(dp), intent(out) :: a(0:n + 1), b(0:n + 1), slope(n)
    real(dp) :: v
    integer :: step, i

    do step = 1, steps
      call close_ring(n, theta)
      do i = 1, n
        v = omega(i) + sin(theta(i + 1) - 2*theta(i) + theta(i - 1))
        sum_v(i) = sum_v(i) + v
        sum_v2(i) = sum_v2(i) + v*v
        slope(i) = v
        a(i) = theta(i) + h/2*v
      end do
      call middle_stage(n, h/2, omega, theta, a, b, slope)
      call middle_stage(n, h, omega, theta, b, a, slope)
      call close_ring(n, a)
      do i = 1, n
        v = omega(i) + sin(a(i + 1) - 2*a(i) + a(i - 1))
        theta(i) = theta(i) + h/6*(slope(i) + v)
      end do
    end do
  end subroutine

  subroutine middle_stage(n, h, omega, theta, from, to, slope)
    integer(c_int), intent(in) :: n
    real(dp), intent(in) :: h, omega(n), theta(0:n + 1)
    real(dp), intent(inout) :: from(0:n + 1), to(0:n + 1), slope(n)
    real(dp) :: v
    integer :: i

    call close_ring(n, from)
    do i = 1, n
      v = omega(i) + sin(from(i + 1) - 2*from(i) + from(i - 1))
      slope(i) = slope(i) + 2*v
      to(i) = theta(i) + h*v
    end do
  end subroutine

  subroutine close_ring(n, theta)
    integer(c_int), intent(in) :: n
    real(dp), intent(inout) :: theta(0:n + 1)

    theta(0) = theta(n)
    theta(n + 1) = theta(1)
  end subroutine

end module
