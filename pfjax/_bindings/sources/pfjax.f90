! pfjax from Fortran 2003. Build with: gfortran pfjax.f90 client.f90 pfjax.c
! These are the calls of pfjax.h, which describes them. The order of the indices is the reverse:
! x(6, n), momenta(4, 6, n), pdg(6, n), values(size, n) and error(size, n).
! No array may be left out: give mu2 = 1 or generator_alpha_s = 0 where C would pass NULL.
module pfjax
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: pfjax_open, pfjax_size, pfjax_label, pfjax_evaluate, pfjax_hard, pfjax_error, pfjax_close
  public :: pfjax_weights, pfjax_weights_size, pfjax_weights_label, pfjax_status_text

@FORTRAN_STATUSES@

  interface
    type(c_ptr) function c_open(flags) bind(c, name="pfjax_open")
      import
      character(kind=c_char), intent(in) :: flags(*)
    end function

    integer(c_size_t) function pfjax_size(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function

    type(c_ptr) function c_label(handle, k) bind(c, name="pfjax_label")
      import
      type(c_ptr), value :: handle
      integer(c_size_t), value :: k
    end function

    integer(c_int) function pfjax_evaluate(handle, n, x, mu2, values, error, status) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_size_t), value :: n
      real(c_double), intent(in) :: x(*), mu2(*)
      complex(c_double_complex), intent(out) :: values(*)
      real(c_double), intent(out) :: error(*)
      integer(c_int), intent(out) :: status(*)
    end function

    integer(c_int) function pfjax_hard(handle, n, momenta, pdg, mu2, values, error, status) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_size_t), value :: n
      real(c_double), intent(in) :: momenta(*), mu2(*)
      integer(c_int), intent(in) :: pdg(*)
      real(c_double), intent(out) :: values(*), error(*)
      integer(c_int), intent(out) :: status(*)
    end function

    integer(c_size_t) function pfjax_weights_size(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function

    type(c_ptr) function c_weights_label(handle, k) bind(c, name="pfjax_weights_label")
      import
      type(c_ptr), value :: handle
      integer(c_size_t), value :: k
    end function

    integer(c_int) function pfjax_weights(handle, n, momenta, pdg, mu2, generator_alpha_s, &
                                          values, error, status) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_size_t), value :: n
      real(c_double), intent(in) :: momenta(*), mu2(*), generator_alpha_s(*)
      integer(c_int), intent(in) :: pdg(*)
      real(c_double), intent(out) :: values(*), error(*)
      integer(c_int), intent(out) :: status(*)
    end function

    type(c_ptr) function c_status_text(status) bind(c, name="pfjax_status_text")
      import
      integer(c_int), value :: status
    end function

    type(c_ptr) function c_error(handle) bind(c, name="pfjax_error")
      import
      type(c_ptr), value :: handle
    end function

    subroutine pfjax_close(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end subroutine

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  type(c_ptr) function pfjax_open(flags)
    character(*), intent(in) :: flags
    pfjax_open = c_open(trim(flags) // c_null_char)
  end function

  ! The labels count from 1.
  function pfjax_label(handle, k) result(text)
    type(c_ptr), intent(in) :: handle
    integer, intent(in) :: k
    character(:), allocatable :: text
    call copy(c_label(handle, int(k - 1, c_size_t)), text)
  end function

  function pfjax_weights_label(handle, k) result(text)
    type(c_ptr), intent(in) :: handle
    integer, intent(in) :: k
    character(:), allocatable :: text
    call copy(c_weights_label(handle, int(k - 1, c_size_t)), text)
  end function

  function pfjax_status_text(status) result(text)
    integer(c_int), intent(in) :: status
    character(:), allocatable :: text
    call copy(c_status_text(status), text)
  end function

  ! It is empty while all is well.
  function pfjax_error(handle) result(text)
    type(c_ptr), intent(in) :: handle
    character(:), allocatable :: text
    call copy(c_error(handle), text)
  end function

  subroutine copy(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [strlen(address)])
    text = transfer(letters, repeat(" ", size(letters)))
  end subroutine
end module
