/* Telling one store from another. */
#pragma once

#include <stdint.h>

struct store;

/* The random number that the store was given when it was made. */
uint64_t store_id(const struct store *store);
