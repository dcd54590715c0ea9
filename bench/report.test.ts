import type { Timing } from "./contenders";
import { FIRST_LOAD, SMALL_NIGHT } from "./pipeline";
import { formatPairs, formatResults } from "./report";

const took = (seconds: number): Timing => ({ seconds, cpuSeconds: 1, peakBytes: 1, writtenBytes: 1, jobs: [] });

test("the ratios are against our first load, each rival and the first night", () => {
  const report = formatResults([
    { name: FIRST_LOAD, ours: took(100), baseline: took(80) },
    { name: SMALL_NIGHT, ours: took(20), spark: took(60), baseline: took(90), plain: took(10) },
    { name: `${SMALL_NIGHT} 30`, ours: took(25) },
  ]).replace(/ +/g, " ");
  expect(report).toContain("| first load, no sync | 1.00 | | 0.80 | |\n| 0.1% night | 0.20 | 3.00 | 4.50 | 0.50 |");
  expect(report).toContain("0.1% night 30 took 1.25 times as long as the first.");
});

test("a run that was repeated is compared by the means of both sides", () => {
  const pairs = [
    { name: "night", ours: took(4), theirs: took(9) },
    { name: "diff", ours: took(4), theirs: took(1) },
    { name: "night", ours: took(6), theirs: took(11) },
  ];
  const report = formatPairs(pairs, "before").replace(/ +/g, " ");
  expect(report).toContain("| night | 2 | 10.0 s | 5.0 s | 2.00 |");
  expect(report).toContain("| diff | 1 | 1.0 s | 4.0 s | 0.25 |");
});
