/* What a copy does with each kind of value that has no history. */
#pragma once

#include "mvcc/unversioned.h"

enum note_travel {
	NOTE_STAYS,    /* it is not sent as a note */
	NOTE_MIRRORED, /* the sender's replace all of the receiver's */
	NOTE_ADDED,    /* the receiver keeps those that are not sent */
};

static inline enum note_travel note_travel(uint8_t kind)
{
	switch ((enum unversioned_kind)kind) {
	case UNVERSIONED_INLINE:
	case UNVERSIONED_COUNTER:
	case UNVERSIONED_FILE_IDS:
	case UNVERSIONED_BUMP:
		return NOTE_MIRRORED;
	case UNVERSIONED_DIRECTORY_TIMES:
	case UNVERSIONED_EXCLUSIONS:
	case UNVERSIONED_POINT:
		return NOTE_ADDED;
	case UNVERSIONED_CLUSTER:
	case UNVERSIONED_LOCAL_ATTRS:
	case UNVERSIONED_ACTION:
	case UNVERSIONED_RECEIPT:
		break;
	}
	return NOTE_STAYS;
}
