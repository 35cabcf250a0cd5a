! The cyclic functions at one point, from Fortran.
!
!     pfjax bindings . && gfortran pfjax.f90 client.f90 pfjax.c && ./a.out
program client
  use, intrinsic :: iso_c_binding
  use pfjax
  implicit none
  real(c_double), parameter :: x(6) = [1, 3, 2, -2, 7, -2], mu2(1) = 1
  complex(c_double_complex), allocatable :: values(:)
  real(c_double), allocatable :: error(:)
  integer(c_int) :: status(1)
  character(1000) :: flags = "--functions=cyclic"
  type(c_ptr) :: handle

  if (command_argument_count() > 0) call get_command_argument(1, flags)
  handle = pfjax_open(flags)
  allocate (values(pfjax_size(handle)), error(pfjax_size(handle)))
  if (pfjax_evaluate(handle, 1_c_size_t, x, mu2, values, error, status) /= 0) then
    print "(a)", pfjax_error(handle)
    stop 1
  end if
  if (status(1) == PFJAX_OK) print "(a, ' =', 2f16.12)", pfjax_label(handle, 1), values(1)
  call pfjax_close(handle)
end program
