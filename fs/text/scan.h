/* The steps that the parsers here share. Each takes what it finds off the front of `*text`. */
#pragma once

#include "store/base/bytes.h"

/* Takes the bytes from `first` to `last`, in either letter case if `fold` is 0x20. */
static inline struct bytes scan_run(struct bytes *text, uint8_t first, uint8_t last, uint8_t fold)
{
	struct bytes run = bytes_of(text->data, 0);
	while (run.size < text->size && (text->data[run.size] | fold) >= first &&
	       (text->data[run.size] | fold) <= last)
		run.size++;
	*text = bytes_after(*text, run.size);
	return run;
}

static inline struct bytes scan_digits(struct bytes *text)
{
	return scan_run(text, '0', '9', 0);
}

static inline struct bytes scan_letters(struct bytes *text)
{
	return scan_run(text, 'a', 'z', 0x20);
}

/* Takes one byte if it is among `choices`, and returns it; else 0. */
static inline uint8_t scan_one_of(struct bytes *text, const char *choices)
{
	if (text->size == 0 || text->data[0] == '\0' || strchr(choices, text->data[0]) == NULL)
		return 0;
	const uint8_t byte = text->data[0];
	*text = bytes_after(*text, 1);
	return byte;
}

/* Takes every leading byte that is among `choices`, and returns whether there was any. */
static inline bool scan_all_of(struct bytes *text, const char *choices)
{
	bool found = false;
	while (scan_one_of(text, choices) != 0)
		found = true;
	return found;
}

/* False if the number does not fit. */
static inline bool digits_value(struct bytes digits, uint64_t *number)
{
	*number = 0;
	for (size_t i = 0; i < digits.size; i++)
		if (__builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, digits.data[i] - '0', number))
			return false;
	return true;
}

/* The fraction 0.DIGITS of `unit`, rounded down. */
static inline uint64_t fraction_value(struct bytes digits, uint64_t unit)
{
	uint64_t part = 0;
	for (size_t i = digits.size; i-- > 0;)
		part = (part + (uint64_t)(digits.data[i] - '0') * unit) / 10;
	return part;
}
