/* Compresses chunks with zstd where that pays. A zeroed codec is ready; one thread uses it. */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

struct codec {
	struct ZSTD_CCtx_s *compressor;
	struct ZSTD_DCtx_s *decompressor;
};

/* The size of the compressed form in `out`, or 0 if it would not fit in `capacity`. */
size_t codec_compress(struct codec *codec, struct bytes data, void *out, size_t capacity);

/* ERR_CORRUPT unless `stored` returns exactly `size` bytes. */
enum error codec_decompress(struct codec *codec, struct bytes stored, void *out, size_t size);

void codec_free(struct codec *codec);
