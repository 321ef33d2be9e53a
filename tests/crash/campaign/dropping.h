/* Purges, exclusions and points in the modelled history: making them, and what they promise. */
#pragma once

#include "tests/crash/campaign/load.h"

/* For a daemon whose load has `drops` set. */
#define DROPPING_OPTIONS "-okeep-revisions=1000000,keep-hourly=6"

/* From now on, daemons run on a clock that the load moves. */
void dropping_prepare(void);

/* For the thread that makes the steps: perhaps purges, excludes, or ends the hour after a step. */
enum error dropping_act(struct load *load, const struct step *step, struct random *random);

/* Whether the file's version at `revision` may have been dropped, and whether it must have been. */
bool dropping_allows(const struct model *model, const struct promises *promises, int64_t revision,
		     int file);
bool dropping_requires(const struct model *model, const struct promises *promises, int64_t revision,
		       int file);
