# Draws the tables of targets as an SVG chart. A bar is how many times better revfs does than its
# peer, on a scale of logarithms, and a tick is its target. Rows with another revfs as peer are left out.
BEGIN {
	FS = "\t"
	left = 390; width = 400; top = 64; step = 20
	lowest = 0.25; highest = 16
}

function x(ratio) {
	ratio = ratio < lowest ? lowest : ratio > highest ? highest : ratio
	return left + width * log(ratio / lowest) / log(highest / lowest)
}

function text(at, y, anchor, words) {
	gsub(/&/, "\\&amp;", words)
	gsub(/</, "\\&lt;", words)
	printf "<text x=\"%.1f\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", at, y, anchor, words
}

$3 !~ /^(the smaller|quiet|live tree|release.*)$/ {
	rows++
	sub(/, (s|MB)$/, "", $1)
	label[rows] = $1 ", against " $3
	gain[rows] = $6 == "least" ? $5 : 1 / $5
	goal[rows] = $6 == "least" ? $7 : 1 / $7
}

END {
	bottom = top + rows * step
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"860\" height=\"%d\"", bottom + 12
	print " font-family=\"sans-serif\" font-size=\"12\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
	text(430, 22, "middle", "How many times better revfs does than its peer. A tick is the target; an orange bar misses it.")
	for (ratio = lowest; ratio <= highest; ratio *= 2) {
		printf "<path d=\"M%.1f %dV%d\" stroke=\"%s\"/>\n", x(ratio), top - 6, bottom, (ratio == 1 ? "#666" : "#ddd")
		text(x(ratio), top - 12, "middle", ratio "×")
	}
	for (row = 1; row <= rows; row++) {
		y = top + (row - 1) * step
		from = x(gain[row] < 1 ? gain[row] : 1)
		to = x(gain[row] < 1 ? 1 : gain[row])
		text(left - 10, y + 12, "end", label[row])
		printf "<rect x=\"%.1f\" y=\"%d\" width=\"%.1f\" height=\"12\" fill=\"%s\"/>\n", from, y + 2,
			to - from, (gain[row] >= goal[row] ? "#3b7dbf" : "#e08a2e")
		printf "<path d=\"M%.1f %dv16\" stroke=\"black\" stroke-width=\"2\"/>\n", x(goal[row]), y
		text(left + width + 55, y + 12, "end", sprintf("%.2f×", gain[row]))
	}
	print "</svg>"
}
