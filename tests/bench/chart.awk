# Draws an SVG chart with two panels, both on a scale of logarithms: the room that history takes,
# from size.bytes, and how many times better revfs does than its peers, from the *.targets files.
# Rows whose peer is another revfs are left out.
BEGIN {
	FS = "\t"
	width = 900; left = 400; span = 420
	split("revfs,git's pack,btrfs with snapshots", system_name, ",")
	split("#2b6cb0,#e08a2e,#8a8f98", system_colour, ",")
}

function text(at, y, anchor, words, style) {
	gsub(/`/, "", words)
	gsub(/&/, "\\&amp;", words)
	gsub(/</, "\\&lt;", words)
	body = body sprintf("<text x=\"%.1f\" y=\"%d\" text-anchor=\"%s\"%s>%s</text>\n", at, y, anchor, style, words)
}

function heading(words) {
	text(16, y += 30, "start", words, " font-size=\"15\" font-weight=\"bold\"")
}

function box(from, to, y, height, colour) {
	body = body sprintf("<rect x=\"%.1f\" y=\"%d\" width=\"%.1f\" height=\"%d\" fill=\"%s\"/>\n",
		from < to ? from : to, y, from < to ? to - from : from - to, height, colour)
}

function x(value) {
	value = value < lowest ? lowest : value > highest ? highest : value
	return left + span * log(value / lowest) / log(highest / lowest)
}

function grid_line(value, words, height, colour) {
	text(x(value), y - 8, "middle", words)
	box(x(value) - 0.5, x(value) + 0.5, y - 3, height + 3, colour)
}

function bytes_in_words(bytes) {
	if (bytes >= 999.5e6)
		return sprintf("%.3g GB", bytes / 1e9)
	return bytes >= 999.5e3 ? sprintf("%.3g MB", bytes / 1e6) : sprintf("%.3g kB", bytes / 1e3)
}

function draw_sizes(    row, each, value) {
	heading("The room that history takes: shorter is better")
	for (each = 1; each <= 3; each++) {
		box(left + 120 * (each - 1), left + 120 * (each - 1) + 12, y + 10, 12, system_colour[each])
		text(left + 120 * (each - 1) + 17, y + 20, "start", system_name[each])
	}
	y += 52
	lowest = 1e4; highest = 1e9
	for (value = lowest; value <= highest; value *= 10)
		grid_line(value, bytes_in_words(value), 48 * sizes - 6, "#ddd")
	for (row = 1; row <= sizes; row++) {
		text(left - 10, y + 24, "end", size_label[row])
		for (each = 1; each <= 3; each++) {
			box(left, x(size[row, each]), y, 12, system_colour[each])
			text(x(size[row, each]) + 5, y + 10, "start", bytes_in_words(size[row, each]), " font-size=\"11\"")
			y += 13
		}
		y += 9
	}
}

function draw_ratios(    row, value) {
	heading("How many times better revfs does than its peer: to the right is better")
	y += 32
	lowest = 0.25; highest = 256
	for (value = lowest; value <= highest; value *= 4)
		grid_line(value, value "×", 18 * ratios, value == 1 ? "#666" : "#ddd")
	for (row = 1; row <= ratios; row++) {
		text(left - 10, y + 12, "end", ratio_label[row])
		box(x(1), x(ratio[row]), y + 2, 12, system_colour[1])
		text(x(ratio[row] > 1 ? ratio[row] : 1) + 5, y + 12, "start",
			sprintf(ratio[row] < 10 ? "%.2f×" : "%.0f×", ratio[row]), " font-size=\"11\"")
		y += 18
	}
}

# Whole histories that git can hold. The growth by one change may be nothing, which has no logarithm.
FILENAME ~ /\.bytes$/ && $3 != "" && $1 !~ /growth$/ {
	size_label[++sizes] = $1
	for (each = 1; each <= 3; each++)
		size[sizes, each] = $(each + 1)
}

FILENAME ~ /\.targets$/ && $3 !~ /^(the smaller|quiet|live tree|release.*)$/ {
	sub(/, (s|MB)$/, "", $1)
	ratio_label[++ratios] = $1 ", against " $3
	ratio[ratios] = $5
}

END {
	if (sizes > 0)
		draw_sizes()
	if (ratios > 0)
		draw_ratios()
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", width, y + 14
	print " font-family=\"sans-serif\" font-size=\"12\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
	print body "</svg>"
}
