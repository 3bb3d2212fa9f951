// Values a pension of 1 a year, paid monthly in advance, on every path of a basis.
//
//   c++ -O2 -pthread -I FOLDER annuities.cpp -x c FOLDER/mortcore.c -o annuities
//   ./annuities scheme.mcb men 65 0.03 2
//
// FOLDER is what mortcore.get_include() gives. The life has that exact age as the first year
// begins, and the last argument is the number of threads. It prints the central value, and then
// that of each path.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <future>
#include <iterator>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "mortcore.h"

static int checked(int status) {
    if (status < 0) throw std::runtime_error(mortcore_error(status));
    return status;
}

// The life moves down the table's diagonal, and nobody outlives its last row.
static double annuity(const std::vector<double> &monthly_q, const mortcore_shape &shape, int age,
                      double interest) {
    const double discount = std::pow(1 + interest, -1.0 / 12);
    double value = 0, weight = 1; // The weight is the chance of being alive, discounted.
    for (int row = age - shape.first_age, year = 0; row < shape.ages; row++, year++) {
        const double q = row == shape.ages - 1 ? 1.0 : monthly_q[row * shape.years + year];
        for (int month = 0; month < 12; month++) {
            value += weight / 12;
            weight *= (1 - q) * discount;
        }
    }
    return value;
}

int main(int argc, char **argv) try {
    if (argc != 6) throw std::runtime_error("Usage: annuities FILE BASIS AGE INTEREST THREADS");
    const int age = std::stoi(argv[3]), threads = std::stoi(argv[5]);
    const double interest = std::stod(argv[4]);
    if (threads < 1) throw std::runtime_error("Give one thread or more.");

    std::ifstream stream(argv[1], std::ios::binary);
    if (!stream) throw std::runtime_error(std::string("Cannot read ") + argv[1]);
    const std::string bytes{std::istreambuf_iterator<char>(stream), {}};
    mortcore_file *file;
    checked(mortcore_open(bytes.data(), bytes.size(), &file));
    const std::unique_ptr<mortcore_file, void (*)(mortcore_file *)> closer(file, mortcore_close);
    checked(mortcore_self_test(file));

    const int basis = checked(mortcore_find(file, argv[2]));
    mortcore_shape shape;
    checked(mortcore_get_shape(file, basis, &shape));
    const int top_age = shape.first_age + shape.ages - 1;
    if (age < shape.first_age || age > top_age || top_age - age > shape.years)
        throw std::runtime_error("The table lacks this age, or the years to take it to the top.");

    // The threads share the file, and each has a table of its own.
    std::vector<double> values(1 + shape.paths);
    const auto value_paths = [&](int64_t first) {
        std::vector<double> table(static_cast<size_t>(shape.ages) * shape.years);
        for (int64_t path = first; path < shape.paths; path += threads) {
            checked(
                mortcore_table(file, basis, path, MORTCORE_MONTHLY_Q, table.data(), table.size()));
            values[1 + path] = annuity(table, shape, age, interest);
        }
    };
    std::vector<std::future<void>> workers;
    for (int thread = 0; thread < threads; thread++)
        workers.push_back(std::async(std::launch::async, value_paths, MORTCORE_CENTRAL + thread));
    for (auto &worker : workers) worker.get();

    for (double value : values) std::printf("%.17g\n", value);
    return 0;
} catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
