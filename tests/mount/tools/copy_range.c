/* copy_range SOURCE TARGET [FROM TO SIZE]...: copy_file_range for each range, in one open. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	if (argc < 3 || argc % 3 != 0)
		errx(2, "usage: copy_range SOURCE TARGET [FROM TO SIZE]...");
	const int source = open(argv[1], O_RDONLY);
	const int target = open(argv[2], O_WRONLY | O_CREAT, 0644);
	if (source < 0 || target < 0)
		err(1, "open");
	for (int i = 3; i < argc; i += 3) {
		off_t from = strtoll(argv[i], NULL, 10);
		off_t to = strtoll(argv[i + 1], NULL, 10);
		size_t left = strtoull(argv[i + 2], NULL, 10);
		for (ssize_t copied = 1; left > 0 && copied > 0; left -= (size_t)copied)
			if ((copied = copy_file_range(source, &from, target, &to, left, 0)) < 0)
				err(1, "copy_file_range");
	}
	if (close(target) != 0 || close(source) != 0)
		err(1, "close");
	return 0;
}
