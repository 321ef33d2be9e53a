# The median of a benchmark's samples.
# shellcheck shell=bash

# median_and_range: reads a number from each line of stdin, and prints "MEDIAN LOWEST HIGHEST". Of
# an even number of samples, the median is the lower of the two in the middle.
median_and_range() {
	sort -g | awk '{ value[NR] = $1 } END { print value[int((NR + 1) / 2)], value[1], value[NR] }'
}

# median_of FILE
median_of() {
	median_and_range <"$1" | cut -d' ' -f1
}
