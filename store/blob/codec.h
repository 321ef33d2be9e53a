/* Compresses chunks with zstd where that pays. A zeroed codec is ready; one thread uses it. */
#pragma once

#include "store/base/buffer.h"

struct codec {
	struct ZSTD_CCtx_s *compressor;
	struct ZSTD_DCtx_s *decompressor;
};

/* The size of the compressed form in `out`, or 0 if it would not fit in `capacity`. */
size_t codec_compress(struct codec *codec, struct bytes data, void *out, size_t capacity);

/* Every zstd frame starts with these bytes. */
#define CODEC_MAGIC BYTES("\x28\xb5\x2f\xfd")

enum codec_effort {
	EFFORT_LOW,
	EFFORT_HIGH,
};

/*
 * Replaces `out` by a frame without its CODEC_MAGIC, which may copy from `prefix`. It is left empty
 * if that would be no smaller than `data`.
 */
enum error codec_pack(struct codec *codec, struct bytes data, struct bytes prefix,
		      enum codec_effort effort, struct buffer *out);

/* ERR_CORRUPT unless `frame` returns exactly `size` bytes. */
enum error codec_decompress(struct codec *codec, struct bytes frame, struct bytes prefix, void *out,
			    size_t size);

void codec_free(struct codec *codec);
