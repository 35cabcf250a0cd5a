// pfjax from C++11. Build with: c++ client.cpp pfjax.c
// pfjax.h describes the flags and the arrays.
#ifndef PFJAX_HPP
#define PFJAX_HPP

#include <array>
#include <complex>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "pfjax.h"

namespace pentagons {

using Point = std::array<double, 6>;                   // p1^2, s12, s23, s34, s45, s15
using Momenta = std::array<std::array<double, 4>, 6>;  // E, px, py, pz; the first two come in
using Codes = std::array<int, 6>;

// A call has failed. A bad point is no error: it has its status.
struct Error : std::runtime_error {
    using std::runtime_error::runtime_error;
};

inline std::string status_text(int status) { return pfjax_status_text(status); }

template <class Value>
struct Result {
    std::vector<Value> values;  // [point][label]
    std::vector<double> error;
    std::vector<int> status;

    Result(size_t n, size_t size) : values(n * size), error(n * size), status(n) {}
};

// It owns its Python process, and can be moved but not copied.
class Library {
  public:
    explicit Library(const std::string &flags) : handle_(pfjax_open(flags.c_str()), pfjax_close) {
        check(pfjax_error(handle_.get()) != nullptr);
    }

    size_t size() const { return pfjax_size(handle_.get()); }

    std::vector<std::string> labels() const {
        std::vector<std::string> names;
        for (size_t k = 0; k < size(); k++) names.push_back(pfjax_label(handle_.get(), k));
        return names;
    }

    std::vector<std::string> weight_labels() const {
        std::vector<std::string> names;
        while (const char *name = pfjax_weights_label(handle_.get(), names.size())) names.push_back(name);
        return names;
    }

    Result<std::complex<double>> evaluate(const std::vector<Point> &x,
                                          const std::vector<double> &mu2 = {}) {
        if (!mu2.empty() && mu2.size() != x.size()) throw Error("mu2 needs an entry for each point");
        Result<std::complex<double>> result(x.size(), size());
        check(pfjax_evaluate(handle_.get(), x.size(), doubles(x), mu2.empty() ? nullptr : mu2.data(),
                             reinterpret_cast<double *>(result.values.data()), result.error.data(),
                             result.status.data()));
        return result;
    }

    Result<double> hard(const std::vector<Momenta> &momenta, const std::vector<Codes> &pdg,
                        const std::vector<double> &mu2) {
        if (pdg.size() != momenta.size() || mu2.size() != momenta.size())
            throw Error("pdg and mu2 need an entry for each event");
        Result<double> result(momenta.size(), size());
        check(pfjax_hard(handle_.get(), momenta.size(), doubles(momenta),
                         reinterpret_cast<const int *>(pdg.data()), mu2.data(), result.values.data(),
                         result.error.data(), result.status.data()));
        return result;
    }

    // The values belong to weight_labels().
    Result<double> weights(const std::vector<Momenta> &momenta, const std::vector<Codes> &pdg,
                           const std::vector<double> &mu2,
                           const std::vector<double> &generator_alpha_s = {}) {
        const bool has_coupling = !generator_alpha_s.empty();
        if (pdg.size() != momenta.size() || mu2.size() != momenta.size() ||
            (has_coupling && generator_alpha_s.size() != momenta.size()))
            throw Error("pdg, mu2 and generator_alpha_s need an entry for each event");
        Result<double> result(momenta.size(), pfjax_weights_size(handle_.get()));
        check(pfjax_weights(handle_.get(), momenta.size(), doubles(momenta),
                            reinterpret_cast<const int *>(pdg.data()), mu2.data(),
                            has_coupling ? generator_alpha_s.data() : nullptr, result.values.data(),
                            result.error.data(), result.status.data()));
        return result;
    }

  private:
    template <class Row>
    static const double *doubles(const std::vector<Row> &rows) {
        return reinterpret_cast<const double *>(rows.data());
    }

    void check(bool failed) const {
        if (failed) throw Error(pfjax_error(handle_.get()));
    }

    std::unique_ptr<pfjax, void (*)(pfjax *)> handle_;
};

}  // namespace pentagons
#endif
