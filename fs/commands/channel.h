/*
 * The frames that pass between a command and the daemon, by ioctl on an open directory.
 *
 * A call is its verb, its arguments and its payload, each as a big-endian 64-bit size and that many
 * bytes. CHANNEL_SEND sends it in as many frames as it takes. The ioctl for the last frame returns
 * when the verb has finished. It may return earlier with FRAME_RUNNING, and the client then waits
 * again with CHANNEL_AWAIT. After a success, the data of that last frame is lines for stderr.
 * CHANNEL_READ reads the reply, which ends with an empty frame.
 */
#pragma once

#include <stdint.h>
#include <sys/ioctl.h>

#define FRAME_DATA_MAX 16000 /* an ioctl carries less than 16 KiB */

enum frame_flag {
	FRAME_FIRST = 1,
	FRAME_LAST = 2,
	FRAME_RUNNING = 4,
};

struct frame_head {
	uint64_t done; /* with FRAME_RUNNING, the progress */
	uint64_t total;
	uint32_t flags;
	uint32_t error; /* an enum error; unless it is OK, the data is its error message */
	uint64_t size;
};

struct frame {
	struct frame_head head;
	uint8_t data[FRAME_DATA_MAX];
};

/*
 * Choose new ioctl numbers after any change to the frames, to enum error or to a verb's arguments.
 */
#define CHANNEL_SEND _IOWR(0xE7, 0x61, struct frame)
#define CHANNEL_AWAIT _IOR(0xE7, 0x62, struct frame)
#define CHANNEL_READ _IOR(0xE7, 0x63, struct frame)
