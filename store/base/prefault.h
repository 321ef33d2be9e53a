/* Mapping fresh memory in one system call, which takes half the time of a fault for each page. */
#pragma once

#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#define PREFAULT_PAGES_MIN 4

/* For memory that is about to be filled. It is only a hint, which Linux knows since 5.14. */
static inline void memory_prefault(void *start, size_t size)
{
	const size_t page = (size_t)getpagesize();
	const size_t before = (uintptr_t)start % page;
	if (size >= PREFAULT_PAGES_MIN * page)
		(void)madvise((void *)((uintptr_t)start - before), before + size,
			      MADV_POPULATE_WRITE);
}
