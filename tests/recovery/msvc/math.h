/* As much of MSVC's library as the core uses, for a check of its syntax with no Windows SDK. */
#define HUGE_VAL __builtin_huge_val()
double exp(double), log(double), sqrt(double), pow(double, double), fabs(double);
float sqrtf(float), fabsf(float);
double cos(double), sin(double), floor(double), ceil(double), rint(double);
#define INFINITY __builtin_inf()
#define NAN __builtin_nan("")
#define isfinite __builtin_isfinite
