/* Integers, durations and sizes. */
#include "fs/text/number.h"

#include <inttypes.h>

#include "fs/text/escape.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

#define SIZE_LETTERS "kmgtpe"

/* Sets no error message. */
static enum error read_integer(struct bytes text, int64_t *number)
{
	const bool negative = scan_one_of(&text, "+-") == '-';
	const struct bytes digits = scan_digits(&text);
	uint64_t magnitude;
	if (digits.size == 0 || text.size > 0)
		return ERR_INVALID;
	if (!digits_value(digits, &magnitude) || magnitude > (uint64_t)INT64_MAX + negative)
		return ERR_RANGE;
	*number = (int64_t)(negative ? 0 - magnitude : magnitude);
	return OK;
}

enum error integer_parse_within(struct bytes text, int64_t least, int64_t most, int64_t *number)
{
	int64_t read = 0;
	text = text_trim(text);
	const enum error error = read_integer(text, &read);
	if (error == ERR_INVALID)
		return fail(ERR_INVALID, "'%s' is not a whole number", SHOWN(text));
	if (error == OK && read < least && most == INT64_MAX)
		return fail(ERR_RANGE, "%s is too small; the least is %" PRId64, SHOWN(text),
			    least);
	if (error != OK || read < least || read > most)
		return fail(ERR_RANGE, "%s is not between %" PRId64 " and %" PRId64, SHOWN(text),
			    least, most);
	*number = read;
	return OK;
}

enum error integer_parse(struct bytes text, int64_t *number)
{
	return integer_parse_within(text, INT64_MIN, INT64_MAX, number);
}

bool integer_of_name(struct bytes name, int64_t *number)
{
	const bool padded = bytes_has_prefix(name, BYTES("+")) ||
			    bytes_has_prefix(name, BYTES("-0")) ||
			    (bytes_has_prefix(name, BYTES("0")) && name.size > 1);
	return !padded && read_integer(name, number) == OK;
}

/* A number with an optional fraction, and the word after it. */
struct quantity {
	struct bytes whole;
	struct bytes fraction;
	struct bytes unit;
};

static bool scan_quantity(struct bytes *text, const char *gaps, struct quantity *quantity)
{
	*quantity = (struct quantity){.whole = scan_digits(text)};
	if (scan_one_of(text, ".") != 0) {
		quantity->fraction = scan_digits(text);
		if (quantity->fraction.size == 0)
			return false;
	}
	scan_all_of(text, gaps);
	quantity->unit = scan_letters(text);
	return quantity->whole.size + quantity->fraction.size > 0;
}

/* Adds the quantity to `*total`. False if that passes INT64_MAX. */
static bool add_quantity(const struct quantity *quantity, uint64_t unit, uint64_t *total)
{
	uint64_t amount;
	return digits_value(quantity->whole, &amount) &&
	       !__builtin_mul_overflow(amount, unit, &amount) &&
	       !__builtin_add_overflow(amount, fraction_value(quantity->fraction, unit), &amount) &&
	       !__builtin_add_overflow(*total, amount, total) && *total <= INT64_MAX;
}

uint64_t duration_unit(struct bytes name)
{
	static const struct {
		uint64_t ms;
		const char *names[5];
	} units[] = {
		{1, {"ms", "msec", "msecs", "millisecond", "milliseconds"}},
		{1000, {"s", "sec", "secs", "second", "seconds"}},
		{60000, {"m", "min", "mins", "minute", "minutes"}},
		{3600000, {"h", "hr", "hrs", "hour", "hours"}},
		{86400000, {"d", "day", "days"}},
		{604800000, {"w", "wk", "wks", "week", "weeks"}},
	};
	for (size_t i = 0; i < COUNT_OF(units); i++)
		for (size_t j = 0; j < COUNT_OF(units[i].names) && units[i].names[j] != NULL; j++)
			if (text_is(name, units[i].names[j]))
				return units[i].ms;
	return 0;
}

enum error duration_parse(struct bytes text, int64_t *ms)
{
	text = text_trim(text);
	if (text_is(text, "0")) {
		*ms = 0;
		return OK;
	}
	struct bytes rest = text;
	uint64_t total = 0;
	do {
		struct quantity part;
		if (!scan_quantity(&rest, " \t-", &part))
			return fail(ERR_INVALID,
				    "'%s' is not a duration; write 90s, 15m, 1h30m or 7d",
				    SHOWN(text));
		/* systemd and borg read M as months. Taking it for minutes could drop history. */
		if (bytes_equal(part.unit, BYTES("M")) && total == 0)
			return fail(ERR_INVALID,
				    "M in '%s' is ambiguous; write m for minutes, or d for days",
				    SHOWN(text));
		const uint64_t unit = duration_unit(part.unit);
		if (unit == 0)
			return fail(ERR_INVALID, "'%s' needs one of the units ms, s, m, h, d and w",
				    SHOWN(text));
		if (!add_quantity(&part, unit, &total))
			return fail(ERR_RANGE, "the duration %s is too long", SHOWN(text));
		scan_all_of(&rest, " \t");
	} while (rest.size > 0);
	*ms = (int64_t)total;
	return OK;
}

/* In bytes; 0 if there is no such unit. */
static uint64_t size_unit(struct bytes name)
{
	if (name.size == 0 || text_is(name, "b") || text_is(name, "bytes"))
		return 1;
	const size_t power = bytes_find(BYTES(SIZE_LETTERS), name.data[0] | 0x20) + 1;
	const struct bytes ending = bytes_after(name, 1);
	const bool binary = ending.size == 0 || text_is(ending, "i") || text_is(ending, "ib");
	if (power > BYTES(SIZE_LETTERS).size || (!binary && !text_is(ending, "b")))
		return 0;
	uint64_t unit = 1;
	for (size_t i = 0; i < power; i++)
		unit *= binary ? 1024 : 1000;
	return unit;
}

enum error size_parse(struct bytes text, uint64_t *size)
{
	text = text_trim(text);
	struct bytes rest = text;
	struct quantity quantity;
	const bool whole = scan_quantity(&rest, " \t", &quantity) && rest.size == 0;
	const uint64_t unit = whole ? size_unit(quantity.unit) : 0;
	uint64_t total = 0;
	if (unit == 0 || (unit == 1 && quantity.fraction.size > 0))
		return fail(ERR_INVALID, "'%s' is not a size; write 4096, 512M or 2GiB",
			    SHOWN(text));
	if (!add_quantity(&quantity, unit, &total))
		return fail(ERR_RANGE, "the size %s is too large", SHOWN(text));
	*size = total;
	return OK;
}
