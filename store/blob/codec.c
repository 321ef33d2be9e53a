/* Compresses chunks with zstd where that pays. */
#include "store/blob/codec.h"

#include <zstd.h>

#define LEVEL 1
#define SAMPLE_RUNS 32
#define SAMPLE_RUN 16
/* Among 512 random bytes about 511 pairs are equal, give or take 23. */
#define RANDOM_PAIRS_MAX 620

/* Far cheaper than letting zstd find out, which matters for media and archives. */
static bool looks_random(struct bytes data)
{
	const size_t stride = data.size / SAMPLE_RUNS;
	if (stride < SAMPLE_RUN)
		return false;
	uint16_t seen[UINT8_MAX + 1] = {0};
	size_t pairs = 0;
	for (size_t run = 0; run < SAMPLE_RUNS; run++)
		for (size_t i = 0; i < SAMPLE_RUN; i++)
			pairs += seen[data.data[run * stride + i]]++;
	return pairs <= RANDOM_PAIRS_MAX;
}

size_t codec_compress(struct codec *codec, struct bytes data, void *out, size_t capacity)
{
	if (capacity == 0 || looks_random(data))
		return 0;
	if (codec->compressor == NULL)
		codec->compressor = ZSTD_createCCtx();
	if (codec->compressor == NULL)
		return 0;
	const size_t size =
		ZSTD_compressCCtx(codec->compressor, out, capacity, data.data, data.size, LEVEL);
	return ZSTD_isError(size) ? 0 : size;
}

enum error codec_decompress(struct codec *codec, struct bytes stored, void *out, size_t size)
{
	if (codec->decompressor == NULL)
		codec->decompressor = ZSTD_createDCtx();
	if (codec->decompressor == NULL)
		return ERR_NO_MEMORY;
	const size_t got =
		ZSTD_decompressDCtx(codec->decompressor, out, size, stored.data, stored.size);
	return got == size ? OK : fail(ERR_CORRUPT, "a chunk does not decompress");
}

void codec_free(struct codec *codec)
{
	(void)ZSTD_freeCCtx(codec->compressor);
	(void)ZSTD_freeDCtx(codec->decompressor);
	*codec = (struct codec){0};
}
