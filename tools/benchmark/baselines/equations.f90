! Classical RK4 for six further equations, each written for speed: one pass a stage where it can be, ghost
! cells in place of modulo indexing, as few sines as its terms allow, and loops that the compiler can vectorise.
! Sines and cosines have a loop each, since gfortran would join them into a sincos, which it cannot vectorise.
module equations
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: integrate
#ifdef FFTW
  include 'fftw3.f03'
#endif
  integer, parameter :: dp = c_double
  integer, parameter :: harmonic = 0, all_to_all = 1, square = 2, cube = 3, window = 4, power_law = 5
  real(dp), parameter :: second = 0.2_dp, lag = 1.46_dp, reach = 0.35_dp
  ! As locals whose addresses go to FFTW, these would keep gfortran from vectorising any loop of `stage`.
  real(dp), allocatable :: prefix_c(:), prefix_s(:), spectrum(:)
  complex(dp), pointer, contiguous :: z(:), modes(:)
  type(c_ptr) :: forward, backward, memory

contains

  ! The phases have `side` ghost cells at each end, and c and s have room for a layer around the whole lattice.
  ! The result is the time of the steps in seconds, without that of allocating and planning.
  real(dp) function integrate(kind, n, side, steps, h, omega, theta, sum_v, sum_v2, a, b, slope, c, s) bind(c)
    integer(c_int), value :: kind, n, side, steps
    real(dp), value :: h
    real(dp), intent(in) :: omega(n)
    real(dp), intent(inout) :: theta(1 - side:n + side), a(1 - side:n + side), b(1 - side:n + side)
    real(dp), intent(inout) :: sum_v(n), sum_v2(n), slope(n), c(1 - side:*), s(1 - side:*)
    integer(c_int64_t) :: began, ended, rate
    integer :: step, j

    if (kind == window) allocate (prefix_c(0:n), prefix_s(0:n), source=0.0_dp)
#ifdef FFTW
    if (kind == power_law) then
      memory = fftw_alloc_complex(int(2*n, c_size_t))
      call c_f_pointer(memory, z, [2*n])
      modes => z(n + 1:)
      z => z(:n)
      forward = fftw_plan_dft_1d(n, z, modes, FFTW_FORWARD, FFTW_MEASURE + FFTW_DESTROY_INPUT)
      backward = fftw_plan_dft_1d(n, modes, z, FFTW_BACKWARD, FFTW_MEASURE + FFTW_DESTROY_INPUT)
      z = 0
      do j = 1, n/2 - 1
        z([1 + j, n + 1 - j]) = 1/real(j, dp)**2
      end do
      call fftw_execute_dft(forward, z, modes)
      spectrum = real(modes)/n
    end if
#endif

    call system_clock(began, rate)
    do step = 1, steps
      call stage(theta, a, 0.0_dp, 1.0_dp, h/2)
      sum_v = sum_v + slope
      sum_v2 = sum_v2 + slope*slope
      call stage(a, b, 1.0_dp, 2.0_dp, h/2)
      call stage(b, a, 1.0_dp, 2.0_dp, h)
      call stage(a, b, 1.0_dp, 1.0_dp, 0.0_dp)
      theta(1:n) = theta(1:n) + h/6*slope
    end do
    call system_clock(ended)
    integrate = real(ended - began, dp)/rate

    if (kind == window) deallocate (prefix_c, prefix_s)
#ifdef FFTW
    if (kind == power_law) then
      call fftw_destroy_plan(forward)
      call fftw_destroy_plan(backward)
      call fftw_free(memory)
    end if
#endif

  contains

    subroutine stage(from, to, kept, weight, ahead)
      real(dp), intent(inout) :: from(1 - side:n + side), to(1 - side:n + side)
      real(dp), value :: kept, weight, ahead
      real(dp) :: v, x, mean_c, mean_s, total_c, total_s
      integer :: i, row, r, part, edges(0:3), last, before, wraps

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
      case (cube)
        call cube_stage(side, kept, weight, ahead, omega, theta(1), from(1), to(1), slope, c, s)
      case (window)
        ! The sum over a window is a difference of two prefix sums, plus the whole ring's sum if it wraps.
        c(1:n) = cos(from(1:n))
        s(1:n) = sin(from(1:n))
        total_c = 0
        total_s = 0
        do i = 1, n
          total_c = total_c + c(i)
          total_s = total_s + s(i)
          prefix_c(i) = total_c
          prefix_s(i) = total_s
        end do
        r = int(reach*n)
        edges = [0, r, n - r, n]
        do part = 1, 3
          before = merge(n, 0, part == 1) - r - 1
          last = r - merge(n, 0, part == 3)
          wraps = merge(0, 1, part == 2)
          do i = edges(part - 1) + 1, edges(part)
            mean_c = (prefix_c(i + last) - prefix_c(i + before) + wraps*total_c - c(i))/(2*r)
            mean_s = (prefix_s(i + last) - prefix_s(i + before) + wraps*total_s - s(i))/(2*r)
            v = omega(i) + cos(lag)*(mean_s*c(i) - mean_c*s(i)) - sin(lag)*(mean_c*c(i) + mean_s*s(i))
            slope(i) = kept*slope(i) + weight*v
            to(i) = theta(i) + ahead*v
          end do
        end do
#ifdef FFTW
      case (power_law)
        ! One complex transform each way convolves the cosines and the sines with the weights.
        c(1:n) = cos(from(1:n))
        s(1:n) = sin(from(1:n))
        z = cmplx(c(1:n), s(1:n), dp)
        call fftw_execute_dft(forward, z, modes)
        modes = spectrum*modes
        call fftw_execute_dft(backward, modes, z)
        do i = 1, n
          v = omega(i) + aimag(z(i))*c(i) - real(z(i))*s(i)
          slope(i) = kept*slope(i) + weight*v
          to(i) = theta(i) + ahead*v
        end do
#endif
      end select
    end subroutine

  end function

  ! A sine and a cosine a site are fewer than the sines of its three bonds.
  subroutine cube_stage(m, kept, weight, ahead, omega, theta, from, to, slope, c, s)
    integer, value :: m
    real(dp), value :: kept, weight, ahead
    real(dp), dimension(m, m, m), intent(in) :: omega, theta, from
    real(dp), dimension(m, m, m), intent(inout) :: to, slope
    real(dp), dimension(0:m + 1, 0:m + 1, 0:m + 1), intent(inout) :: c, s
    real(dp) :: v, near_c, near_s
    integer :: i, j, k

    do k = 1, m
      c(1:m, 1:m, k) = cos(from(:, :, k))
      s(1:m, 1:m, k) = sin(from(:, :, k))
    end do
    call close_cube(m, c)
    call close_cube(m, s)
    do k = 1, m
      do j = 1, m
        do i = 1, m
          near_c = c(i - 1, j, k) + c(i + 1, j, k) + c(i, j - 1, k) + c(i, j + 1, k) + c(i, j, k - 1) + c(i, j, k + 1)
          near_s = s(i - 1, j, k) + s(i + 1, j, k) + s(i, j - 1, k) + s(i, j + 1, k) + s(i, j, k - 1) + s(i, j, k + 1)
          v = omega(i, j, k) + near_s*c(i, j, k) - near_c*s(i, j, k)
          slope(i, j, k) = kept*slope(i, j, k) + weight*v
          to(i, j, k) = theta(i, j, k) + ahead*v
        end do
      end do
    end do
  end subroutine

  subroutine close_cube(m, x)
    integer, value :: m
    real(dp), intent(inout) :: x(0:m + 1, 0:m + 1, 0:m + 1)
    integer :: k

    do k = 1, m
      x(0, 1:m, k) = x(m, 1:m, k)
      x(m + 1, 1:m, k) = x(1, 1:m, k)
      x(:, 0, k) = x(:, m, k)
      x(:, m + 1, k) = x(:, 1, k)
    end do
    x(:, :, 0) = x(:, :, m)
    x(:, :, m + 1) = x(:, :, 1)
  end subroutine

end module
