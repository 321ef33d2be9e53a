#include "tests/model/dice.h"

void dice_seed(struct dice *dice, uint32_t seed)
{
	dice->state = seed;
	/* Half of it compresses well. */
	for (size_t i = 0; i < NOISE_SIZE; i++)
		dice->noise[i] = (uint8_t)roll(dice, i / 100000 % 2 ? 256 : 3);
}

/* SplitMix64, whose streams for neighbouring seeds are unrelated. */
uint32_t roll(struct dice *dice, size_t sides)
{
	uint64_t bits = dice->state += UINT64_C(0x9e3779b97f4a7c15);
	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return (uint32_t)((bits ^ bits >> 31) % sides);
}

bool one_in(struct dice *dice, uint32_t sides)
{
	return roll(dice, sides) == 0;
}
