import { isDestroyCommand } from "./release-data";

test.each([
  ["node /app/node_modules/.bin/cdktf destroy --auto-approve", true],
  ["node /app/node_modules/cdktf-cli/bundle/bin/cdktf.js destroy", true],
  ["node /app/node_modules/.bin/cdktn destroy", true],
  ["node /app/node_modules/.bin/cdktn deploy", false],
  ["node /app/node_modules/.bin/cdktf deploy destroy", false],
  ["node /destroy/cdktf synth", false],
  ["/bin/sh -c node dist/main.js", false],
])("%s lets go of the data: %s", (line, expected) => {
  expect(isDestroyCommand(line.split(" "))).toBe(expected);
});
