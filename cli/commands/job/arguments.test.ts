import { parseJobWords } from "./arguments";
import { checkOtherJob } from "./other-jobs";

const parse = (line: string) => parseJobWords(line.split(" "));

test("a switch needs no value, and may be negated", () => {
  expect(parse("Extract-Tables --upload-data --no-upload-logs --run-glue-crawler false --json-file a").given).toEqual({
    "--upload_data": "true",
    "--upload_logs": "false",
    "--run_glue_crawler": "false",
    "--json-file": "a",
  });
});

test.each([
  ["Consolidate-Landing --SOURCE_PATH in", "needs --OUTPUT_PATH"],
  ["Curate-Events --SOURCE_PATH s3://events", "must be a folder on this machine"],
  ["Extract-Tables --OUTPUT_PATH out --jdbc-url jdbc:mysql://u:p@h/d", "holds a password"],
  ["Extract-Tables --OUTPUT_PATH out --jdbc-url jdbc:mysql://h/d --extract-target test", "Give one"],
  ["Extract-Tables --OUTPUT_PATH out --driver-jar none.jar", "no file none.jar"],
])("%s is refused", (line, message) => {
  const { job, given } = parse(line);
  expect(() => checkOtherJob(job, given)).toThrow(message);
});
