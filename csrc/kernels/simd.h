/* One set of vector operations for every instruction set, so that each kernel is written once.
 *
 * Define SNQ_AVX512, SNQ_AVX2 or SNQ_NEON before including this file. With none, a vector is one plain number.
 * REGISTERS is the count of vector registers, by which a kernel sizes its tiles. No load or store needs alignment.
 *
 *   Type   Holds                                                Its functions start with
 *   vec    WIDTH doubles                                        v
 *   fvec   FWIDTH floats                                        f (and end with _ where math.h has the name)
 *   ivec   FWIDTH pairs of 16-bit integers, or 32-bit sums      i
 *
 * Most work lane by lane, as their names say. The others:
 *
 *   vset(a), fset(a), iset(pair)   puts the value in every lane
 *   vmuladd(a, b, c), fmuladd      c + a b
 *   vmulsub(a, b, c)               c - a b
 *   frsqrt(a)                      1 / sqrt(a), to full precision
 *   vsum(a), fsum(a), flargest(a)  the sum or the maximum over the lanes
 *   fmask_at_least(a, b)           an integer whose bit i says that a >= b in lane i
 *   imuladd(a, b, c)               c + the inner product of the pairs a and b, in each lane
 *   ifloat(a), imagnitude(a)       the sums, or their absolute values, as floats
 *
 * `UNROLLED (...)` is a `for` loop that the compiler is to unroll in full, so that arrays of vectors stay in registers.
 * `lowest_bit` gives the index of the lowest bit that is set. */
#ifndef SNQ_SIMD_H
#define SNQ_SIMD_H

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16") for
INLINE int lowest_bit(uint64_t bits) { return __builtin_ctzll(bits); }
#else
#define INLINE static __forceinline
#define UNROLLED for
INLINE int lowest_bit(uint64_t bits) {
    int at = 0;
    while (!((bits >> at) & 1)) at++;
    return at;
}
#endif

#if defined(SNQ_AVX512) || defined(SNQ_AVX2)

#if defined(SNQ_AVX512)
enum { WIDTH = 8, FWIDTH = 16, REGISTERS = 32 };
typedef __m512d vec;
typedef __m512 fvec;
typedef __m512i integers;
#define X86(name) _mm512_##name
#define LOAD_INTEGERS _mm512_loadu_si512
INLINE double vsum(vec a) { return _mm512_reduce_add_pd(a); }
INLINE float fsum(fvec a) { return _mm512_reduce_add_ps(a); }
INLINE float flargest(fvec a) { return _mm512_reduce_max_ps(a); }
INLINE int fmask_at_least(fvec a, fvec b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }
#else
enum { WIDTH = 4, FWIDTH = 8, REGISTERS = 16 };
typedef __m256d vec;
typedef __m256 fvec;
typedef __m256i integers;
#define X86(name) _mm256_##name
#define LOAD_INTEGERS _mm256_loadu_si256
INLINE double vsum(vec a) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}
INLINE float fsum(fvec a) {
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_shuffle_ps(half, half, 1)));
}
INLINE float flargest(fvec a) {
    __m128 half = _mm_max_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));
    half = _mm_max_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_max_ss(half, _mm_shuffle_ps(half, half, 1)));
}
INLINE int fmask_at_least(fvec a, fvec b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ)); }
#endif

INLINE vec vset(double a) { return X86(set1_pd)(a); }
INLINE vec vload(const double *p) { return X86(loadu_pd)(p); }
INLINE void vstore(double *p, vec a) { X86(storeu_pd)(p, a); }
INLINE vec vadd(vec a, vec b) { return X86(add_pd)(a, b); }
INLINE vec vsub(vec a, vec b) { return X86(sub_pd)(a, b); }
INLINE vec vmul(vec a, vec b) { return X86(mul_pd)(a, b); }
INLINE vec vdiv(vec a, vec b) { return X86(div_pd)(a, b); }
INLINE vec vmax(vec a, vec b) { return X86(max_pd)(a, b); }
INLINE vec vsqrt(vec a) { return X86(sqrt_pd)(a); }
INLINE vec vmuladd(vec a, vec b, vec c) { return X86(fmadd_pd)(a, b, c); }
INLINE vec vmulsub(vec a, vec b, vec c) { return X86(fnmadd_pd)(a, b, c); }
INLINE fvec fset(float a) { return X86(set1_ps)(a); }
INLINE fvec fload(const float *p) { return X86(loadu_ps)(p); }
INLINE void fstore(float *p, fvec a) { X86(storeu_ps)(p, a); }
INLINE fvec fmul_(fvec a, fvec b) { return X86(mul_ps)(a, b); }
INLINE fvec fmax_(fvec a, fvec b) { return X86(max_ps)(a, b); }
INLINE fvec fmin_(fvec a, fvec b) { return X86(min_ps)(a, b); }
INLINE fvec fdiv_(fvec a, fvec b) { return X86(div_ps)(a, b); }
INLINE fvec fsqrt_(fvec a) { return X86(sqrt_ps)(a); }
INLINE fvec fadd_(fvec a, fvec b) { return X86(add_ps)(a, b); }
INLINE fvec frsqrt(fvec a) { return X86(div_ps)(fset(1), X86(sqrt_ps)(a)); }
INLINE fvec fmuladd(fvec a, fvec b, fvec c) { return X86(fmadd_ps)(a, b, c); }

/* The intrinsics' own type has 64-bit lanes, and GCC copies a running sum whenever it changes the width. */
#if defined(__GNUC__)
typedef uint32_t ivec __attribute__((vector_size(sizeof(integers))));
#define AS(type, a) ((type)(a))
#else
typedef integers ivec;
#define AS(type, a) (a)
#endif
INLINE ivec iload(const int16_t *p) { return AS(ivec, LOAD_INTEGERS((const integers *)p)); }
INLINE ivec iset(int32_t pair) { return AS(ivec, X86(set1_epi32)(pair)); }
INLINE ivec imuladd(ivec a, ivec b, ivec c) {
    integers products = X86(madd_epi16)(AS(integers, a), AS(integers, b));
    return AS(ivec, X86(add_epi32)(AS(integers, c), products));
}
INLINE fvec ifloat(ivec a) { return X86(cvtepi32_ps)(AS(integers, a)); }
INLINE fvec imagnitude(ivec a) { return X86(cvtepi32_ps)(X86(abs_epi32)(AS(integers, a))); }

#elif defined(SNQ_NEON)

enum { WIDTH = 2, FWIDTH = 4, REGISTERS = 32 };
typedef float64x2_t vec;
typedef float32x4_t fvec;
typedef int32x4_t ivec;
INLINE vec vset(double a) { return vdupq_n_f64(a); }
INLINE vec vload(const double *p) { return vld1q_f64(p); }
INLINE void vstore(double *p, vec a) { vst1q_f64(p, a); }
INLINE vec vadd(vec a, vec b) { return vaddq_f64(a, b); }
INLINE vec vsub(vec a, vec b) { return vsubq_f64(a, b); }
INLINE vec vmul(vec a, vec b) { return vmulq_f64(a, b); }
INLINE vec vdiv(vec a, vec b) { return vdivq_f64(a, b); }
INLINE vec vmax(vec a, vec b) { return vmaxnmq_f64(a, b); }
INLINE vec vsqrt(vec a) { return vsqrtq_f64(a); }
INLINE vec vmuladd(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec vmulsub(vec a, vec b, vec c) { return vfmsq_f64(c, a, b); }
INLINE double vsum(vec a) { return vaddvq_f64(a); }
INLINE fvec fset(float a) { return vdupq_n_f32(a); }
INLINE fvec fload(const float *p) { return vld1q_f32(p); }
INLINE void fstore(float *p, fvec a) { vst1q_f32(p, a); }
INLINE fvec fmul_(fvec a, fvec b) { return vmulq_f32(a, b); }
INLINE fvec fmax_(fvec a, fvec b) { return vmaxnmq_f32(a, b); }
INLINE fvec fmin_(fvec a, fvec b) { return vminnmq_f32(a, b); }
INLINE fvec fdiv_(fvec a, fvec b) { return vdivq_f32(a, b); }
INLINE fvec fsqrt_(fvec a) { return vsqrtq_f32(a); }
INLINE fvec fadd_(fvec a, fvec b) { return vaddq_f32(a, b); }
INLINE fvec frsqrt(fvec a) { return vdivq_f32(fset(1), vsqrtq_f32(a)); }
INLINE fvec fmuladd(fvec a, fvec b, fvec c) { return vfmaq_f32(c, a, b); }
INLINE float fsum(fvec a) { return vaddvq_f32(a); }
INLINE float flargest(fvec a) { return vmaxnmvq_f32(a); }
INLINE int fmask_at_least(fvec a, fvec b) {
    static const uint32_t bits[] = {1, 2, 4, 8};
    return (int)vaddvq_u32(vandq_u32(vcgeq_f32(a, b), vld1q_u32(bits)));
}
INLINE ivec iload(const int16_t *p) { return vreinterpretq_s32_s16(vld1q_s16(p)); }
INLINE ivec iset(int32_t pair) { return vdupq_n_s32(pair); }
INLINE fvec ifloat(ivec a) { return vcvtq_f32_s32(a); }
INLINE fvec imagnitude(ivec a) { return vabsq_f32(ifloat(a)); }
INLINE ivec imuladd(ivec a, ivec b, ivec c) {
    int16x8_t x = vreinterpretq_s16_s32(a);
    int16x8_t y = vreinterpretq_s16_s32(b);
    int32x4_t high_products = vmull_high_s16(x, y);
    int32x4_t low_products = vmull_s16(vget_low_s16(x), vget_low_s16(y));
    return vaddq_s32(c, vpaddq_s32(low_products, high_products));
}

#else

enum { WIDTH = 1, FWIDTH = 1, REGISTERS = 16 };
typedef double vec;
typedef float fvec;
typedef int32_t ivec;
INLINE vec vset(double a) { return a; }
INLINE vec vload(const double *p) { return *p; }
INLINE void vstore(double *p, vec a) { *p = a; }
INLINE vec vadd(vec a, vec b) { return a + b; }
INLINE vec vsub(vec a, vec b) { return a - b; }
INLINE vec vmul(vec a, vec b) { return a * b; }
INLINE vec vdiv(vec a, vec b) { return a / b; }
INLINE vec vmax(vec a, vec b) { return a > b ? a : b; }
INLINE vec vsqrt(vec a) { return sqrt(a); }
INLINE vec vmuladd(vec a, vec b, vec c) { return c + a * b; }
INLINE vec vmulsub(vec a, vec b, vec c) { return c - a * b; }
INLINE double vsum(vec a) { return a; }
INLINE fvec fset(float a) { return a; }
INLINE fvec fload(const float *p) { return *p; }
INLINE void fstore(float *p, fvec a) { *p = a; }
INLINE fvec fmul_(fvec a, fvec b) { return a * b; }
INLINE fvec fmax_(fvec a, fvec b) { return a > b ? a : b; }
INLINE fvec fmin_(fvec a, fvec b) { return a < b ? a : b; }
INLINE fvec fdiv_(fvec a, fvec b) { return a / b; }
INLINE fvec fsqrt_(fvec a) { return sqrtf(a); }
INLINE fvec fadd_(fvec a, fvec b) { return a + b; }
INLINE fvec frsqrt(fvec a) { return 1 / sqrtf(a); }
INLINE fvec fmuladd(fvec a, fvec b, fvec c) { return c + a * b; }
INLINE float fsum(fvec a) { return a; }
INLINE float flargest(fvec a) { return a; }
INLINE int fmask_at_least(fvec a, fvec b) { return a >= b; }
INLINE ivec iload(const int16_t *p) { return (ivec)((uint16_t)p[0] | ((uint32_t)(uint16_t)p[1] << 16)); }
INLINE ivec iset(int32_t pair) { return pair; }
INLINE fvec ifloat(ivec a) { return (float)a; }
INLINE fvec imagnitude(ivec a) { return fabsf((float)a); }
INLINE ivec imuladd(ivec a, ivec b, ivec c) {
    uint32_t low_product = (uint32_t)((int16_t)a * (int16_t)b);
    uint32_t high_product = (uint32_t)((a >> 16) * (b >> 16));
    return (ivec)((uint32_t)c + low_product + high_product); /* unsigned, so that it wraps as the vector sums do */
}

#endif
#endif
