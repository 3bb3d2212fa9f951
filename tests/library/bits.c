/* Checks a build on a basis file, with each set of instructions that the processor has.
 * It prints the self-test's status, and a digest of many more paths than that test takes. */
#include "mortcore.c"

#include <stdio.h>

int main(int argc, char **argv) {
    static char bytes[1 << 24];
    static double table[1 << 16];
    FILE *stream = argc == 2 ? fopen(argv[1], "rb") : NULL;
    mortcore_file *file;
    if (!stream || mortcore_open(bytes, fread(bytes, 1, sizeof bytes, stream), &file)) return 2;
    for (; file->instructions >= 0; file->instructions--) {
        uint64_t digest = 0;
        for (int basis = 0; basis < file->count; basis++)
            for (int path = -1; path < 40; path++)
                if (!mortcore_table(file, basis, path, (path + 1) % 3, table, 1 << 16))
                    digest = mort_digest(digest, table, file->bases[basis].central.count);
        printf("%d %llu\n", mortcore_self_test(file), (unsigned long long)digest);
    }
    mortcore_close(file);
    return fclose(stream);
}
