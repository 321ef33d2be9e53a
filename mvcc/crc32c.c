/* CRC-32C, the Castagnoli polynomial. */
#include "mvcc/crc32c.h"

#define POLYNOMIAL 0x82f63b78U /* with its bits reversed */
#define SHIFT_BIT(crc) ((crc) >> 1 ^ ((crc)&1U) * POLYNOMIAL)
#define SHIFT_NIBBLE(crc) SHIFT_BIT(SHIFT_BIT(SHIFT_BIT(SHIFT_BIT(crc))))
#define FOUR_FROM(n)                                                                               \
	SHIFT_NIBBLE(n), SHIFT_NIBBLE((n) + 1), SHIFT_NIBBLE((n) + 2), SHIFT_NIBBLE((n) + 3)

uint32_t crc32c_extend_portably(uint32_t crc, struct bytes bytes)
{
	static const uint32_t nibbles[] = {FOUR_FROM(0U), FOUR_FROM(4U), FOUR_FROM(8U),
					   FOUR_FROM(12U)};
	crc = ~crc;
	for (size_t i = 0; i < bytes.size; i++) {
		crc ^= bytes.data[i];
		crc = crc >> 4 ^ nibbles[crc & 0xf];
		crc = crc >> 4 ^ nibbles[crc & 0xf];
	}
	return ~crc;
}

#ifdef __x86_64__
__attribute__((target("sse4.2"))) static uint32_t extend_sse42(uint32_t crc, struct bytes bytes)
{
	uint64_t word;
	crc = ~crc;
	for (; bytes.size >= sizeof word; bytes = bytes_after(bytes, sizeof word)) {
		memcpy(&word, bytes.data, sizeof word);
		crc = (uint32_t)__builtin_ia32_crc32di(crc, word);
	}
	for (size_t i = 0; i < bytes.size; i++)
		crc = __builtin_ia32_crc32qi(crc, bytes.data[i]);
	return ~crc;
}
#endif

uint32_t crc32c_extend(uint32_t crc, struct bytes bytes)
{
#ifdef __x86_64__
	if (__builtin_cpu_supports("sse4.2"))
		return extend_sse42(crc, bytes);
#endif
	return crc32c_extend_portably(crc, bytes);
}
