/* Seeded random numbers, and the random bytes that files are filled with. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "store/base/bytes.h"

#define NOISE_SIZE 700000

struct dice {
	uint64_t state;
	uint8_t noise[NOISE_SIZE];
};

void dice_seed(struct dice *dice, uint32_t seed);

/* A number below `sides`. */
uint32_t roll(struct dice *dice, size_t sides);
bool one_in(struct dice *dice, uint32_t sides);

#define ROLL_AMONG(dice, array) ((array)[roll(dice, COUNT_OF(array))])
