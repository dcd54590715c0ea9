import { unzipSync } from "fflate";
import { jobPackage, zip } from "./bundles";

afterEach(() => jest.useRealTimers());

test("a zip depends on neither the order of its files nor the clock", () => {
  const [a, b] = [Buffer.from("a"), Buffer.from("b")];
  const first = zip({ a, b });
  jest.useFakeTimers({ now: new Date("2031-05-05T05:05:05Z") });
  expect(zip({ b, a })).toEqual(first);
});

test("the jobs' package has its code and data at the root, and no tests or caches", () => {
  const names = Object.keys(unzipSync(jobPackage()));
  expect(names).toEqual(expect.arrayContaining(["athenafarm/__init__.py", "athenafarm/farm/config.json"]));
  expect(names.some((name) => name.endsWith(".sql"))).toBe(true);
  expect(names.filter((name) => /__pycache__|test_/.test(name))).toEqual([]);
});
