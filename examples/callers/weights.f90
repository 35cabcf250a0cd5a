! The factors of an event's weight, from Fortran. The event is u sbar -> e+ nu g g, with CKM mixing.
!
!     pfjax bindings . && gfortran pfjax.f90 weights.f90 pfjax.c && ./a.out
program weights
  use, intrinsic :: iso_c_binding
  use pfjax
  implicit none
  real(c_double), parameter :: momenta(4, 6) = reshape( &
    [14, 0, 0, 14,  11, 0, 0, -11,  3, 1, 2, 2,  7, 2, -6, 3,  6, -4, -4, 2,  9, 1, 8, -4], [4, 6])
  integer(c_int), parameter :: pdg(6) = [2, -3, -11, 12, 21, 21]
  real(c_double), parameter :: mu2(1) = 100, generator_alpha_s(1) = 0.118d0
  real(c_double), allocatable :: factors(:), error(:)
  integer(c_int) :: status(1)
  integer :: k
  character(1000) :: flags = "--amplitudes=antares-results"
  type(c_ptr) :: handle

  if (command_argument_count() > 0) call get_command_argument(1, flags)
  handle = pfjax_open(flags)
  allocate (factors(pfjax_weights_size(handle)), error(pfjax_weights_size(handle)))
  if (pfjax_weights(handle, 1_c_size_t, momenta, pdg, mu2, generator_alpha_s, &
                    factors, error, status) /= 0) then
    print "(a)", pfjax_error(handle)
    stop 1
  end if
  print "(a)", pfjax_status_text(status(1))
  do k = 1, size(factors)
    print "(a, ' =', f18.12)", pfjax_weights_label(handle, k), factors(k)
  end do
  call pfjax_close(handle)
end program
