/* The few things that Cython cannot say portably. */
#ifndef SPARSEBOX_PLATFORM_H
#define SPARSEBOX_PLATFORM_H

/* setup.py sets it in the build that checks every index. */
#ifndef SPARSEBOX_CHECKED
#define SPARSEBOX_CHECKED 0
#endif

#ifdef _WIN32
#include <windows.h>
static inline double monotonic_seconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}
#else
#include <time.h>
static inline double monotonic_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

/* Compile a function twice; the loader picks the AVX2 copy on a processor that has it. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
#pragma GCC diagnostic ignored "-Wattributes" /* Cython repeats a return type on a local variable */
#if __GNUC__ >= 12
#define VECTORIZED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define VECTORIZED __attribute__((target_clones("avx2", "default")))
#endif
#else
#define VECTORIZED
#endif

/* The places of the lowest and the highest bit of a word that is not 0. */
#ifdef _MSC_VER
#include <intrin.h>
static inline int lowest_bit(unsigned __int64 word) {
    unsigned long place;
    _BitScanForward64(&place, word);
    return (int)place;
}

static inline int highest_bit(unsigned __int64 word) {
    unsigned long place;
    _BitScanReverse64(&place, word);
    return (int)place;
}
#else
#define lowest_bit(word) __builtin_ctzll(word)
#define highest_bit(word) (63 - __builtin_clzll(word))
#endif

/* Asks for the memory so many bytes from an address. The processor follows only a few streams by itself. */
#ifdef _MSC_VER
#define prefetch(address, distance) ((void)0)
#else
#define prefetch(address, distance) __builtin_prefetch((const void*)((size_t)(address) + (size_t)(distance)))
#endif

/* Adds to a counter that threads share, and returns its old value. What they wrote before is then visible. */
#ifdef _WIN32
#define atomic_add(counter, amount) InterlockedExchangeAdd(counter, amount)
#define atomic_read(counter) InterlockedExchangeAdd(counter, 0)
#define yield_processor() SwitchToThread()
#else
#include <sched.h>
#define atomic_add(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_ACQ_REL)
#define atomic_read(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)
#define yield_processor() sched_yield()
#endif

static inline void wait_for(long *flag) {
    while (!atomic_read(flag)) yield_processor();
}

#endif
