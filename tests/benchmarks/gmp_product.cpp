// gmp_product BITS N: prints the best seconds for an N×N product, one mpf_t at a time.
#include <gmp.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

int main(int, char** argv) {
    const int bits = std::atoi(argv[1]), n = std::atoi(argv[2]);
    gmp_randstate_t random;
    gmp_randinit_default(random);
    std::vector<__mpf_struct> numbers(3 * n * n + 1);
    for (auto& x : numbers) {
        mpf_init2(&x, bits), mpf_urandomb(&x, random, bits);
        if (std::rand() % 2) mpf_neg(&x, &x);
    }
    const mpf_ptr a = numbers.data(), b = a + n * n, c = b + n * n, term = c + n * n;
    double best = 1e300;
    for (double spent = 0; spent < 0.5;) {
        const auto start = std::chrono::steady_clock::now();
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j) {
                const mpf_ptr sum = c + i * n + j;
                mpf_set_ui(sum, 0);
                for (int k = 0; k < n; ++k) mpf_mul(term, a + i * n + k, b + j * n + k), mpf_add(sum, sum, term);
            }
        const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
        best = std::min(best, seconds), spent += seconds;
    }
    std::printf("%g\n", best);
}
