#include <stddef.h>
void *malloc(size_t), *calloc(size_t, size_t), free(void *);
int abs(int);
void abort(void), qsort(void *, size_t, size_t, int (*)(const void *, const void *));
