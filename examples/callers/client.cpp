// The hard functions and the weight factors of u dbar -> e+ nu g g, from C++.
//
//     pfjax bindings . && c++ client.cpp pfjax.c && ./a.out --amplitudes=antares-results
#include <cstdio>

#include "pfjax.hpp"

int main(int argc, char **argv) {
    const pentagons::Momenta event = {{{14, 0, 0, 14}, {11, 0, 0, -11}, {3, 1, 2, 2},
                                       {7, 2, -6, 3}, {6, -4, -4, 2}, {9, 1, 8, -4}}};
    const pentagons::Codes pdg = {2, -1, -11, 12, 21, 21};
    try {
        pentagons::Library vjj(argc > 1 ? argv[1] : "--amplitudes=antares-results");
        const auto result = vjj.hard({event}, {pdg}, {100.0});
        for (size_t k = 0; k < vjj.size(); k++)
            std::printf("%s = %.12e\n", vjj.labels()[k].c_str(), result.values[k]);
        const auto factors = vjj.weights({event}, {pdg}, {100.0}, {0.118});
        for (size_t k = 0; k < factors.values.size(); k++)
            std::printf("%s = %.12e\n", vjj.weight_labels()[k].c_str(), factors.values[k]);
        std::puts(pentagons::status_text(factors.status[0]).c_str());
        return result.status[0];
    } catch (const pentagons::Error &error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
}
