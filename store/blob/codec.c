/* Compresses chunks with zstd where that pays. */
#include "store/blob/codec.h"

#include <zstd.h>

#define LEVEL 1
#define LOW_EFFORT_LEVEL 3
#define HIGH_EFFORT_LEVEL 9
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

/* Gives an error code of zstd, or the size of the frame. */
static size_t make_frame(ZSTD_CCtx *context, struct bytes data, struct bytes prefix, int level,
			 struct buffer *out)
{
	size_t result = ZSTD_CCtx_reset(context, ZSTD_reset_session_and_parameters);
	if (!ZSTD_isError(result))
		result = ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, level);
	if (!ZSTD_isError(result))
		result = ZSTD_CCtx_setParameter(context, ZSTD_c_contentSizeFlag, 0);
	if (!ZSTD_isError(result))
		result = ZSTD_CCtx_refPrefix(context, prefix.data, prefix.size);
	if (!ZSTD_isError(result))
		result = ZSTD_compress2(context, out->data, out->size, data.data, data.size);
	return result;
}

enum error codec_pack(struct codec *codec, struct bytes data, struct bytes prefix,
		      enum codec_effort effort, struct buffer *out)
{
	buffer_clear(out);
	const bool random = looks_random(data);
	if (random && prefix.size == 0)
		return OK;
	if (codec->compressor == NULL)
		codec->compressor = ZSTD_createCCtx();
	if (codec->compressor == NULL || buffer_extend(out, ZSTD_compressBound(data.size)) == NULL)
		return ERR_NO_MEMORY;
	const int level = effort == EFFORT_HIGH && !random ? HIGH_EFFORT_LEVEL : LOW_EFFORT_LEVEL;
	const size_t size = make_frame(codec->compressor, data, prefix, level, out);
	out->size = 0;
	if (ZSTD_isError(size))
		return fail(ERR_NO_MEMORY, "cannot compress: %s", ZSTD_getErrorName(size));
	if (size - CODEC_MAGIC.size < data.size) {
		out->size = size - CODEC_MAGIC.size;
		memmove(out->data, out->data + CODEC_MAGIC.size, out->size);
	}
	return OK;
}

enum error codec_decompress(struct codec *codec, struct bytes frame, struct bytes prefix, void *out,
			    size_t size)
{
	if (codec->decompressor == NULL)
		codec->decompressor = ZSTD_createDCtx();
	if (codec->decompressor == NULL ||
	    ZSTD_isError(ZSTD_DCtx_refPrefix(codec->decompressor, prefix.data, prefix.size)))
		return ERR_NO_MEMORY;
	const size_t got =
		ZSTD_decompressDCtx(codec->decompressor, out, size, frame.data, frame.size);
	return got == size ? OK : fail(ERR_CORRUPT, "a chunk does not decompress");
}

void codec_free(struct codec *codec)
{
	(void)ZSTD_freeCCtx(codec->compressor);
	(void)ZSTD_freeDCtx(codec->decompressor);
	*codec = (struct codec){0};
}
