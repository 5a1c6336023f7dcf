/* The two things that C has no portable spelling for. */
#include <stdint.h>

#if defined(_MSC_VER)
#include <intrin.h>
#define high_product(a, b) __umulh((a), (b))
#define prefetch(address) ((void)0)
#else
#define high_product(a, b) ((uint64_t)(((unsigned __int128)(uint64_t)(a) * (uint64_t)(b)) >> 64))
/* Without the empty statement, GCC drops a function that does nothing but prefetch. */
#define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
#endif
