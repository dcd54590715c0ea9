import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { webhookPayload } from "./aws/channels";
import { runCommand } from "./pipeline/wording";
import { shellCommand, shorten } from "./wording";

test("text is never cut within a character", () => {
  expect(shorten("🌽🌽🌽🌽", 6)).toBe("🌽...");
});

test("text is cut after a whole word", () => {
  expect(shorten("The delivery is incomplete", 22)).toBe("The delivery is ...");
});

test("a shell reads a command back as the same words", () => {
  const words = [...fc.sample(fc.string(), { seed: 1, numRuns: 200 }), "it's", "$HOME", "~", "a\nb", ""];
  const printed = execFileSync("sh", ["-c", shellCommand(["printf", "%s\\0", ...words])], { encoding: "utf8" });
  expect(printed.split("\0").slice(0, -1)).toEqual(words);
});

test.each([
  ["Main", {}, "athenafarm run main --env prod"],
  [
    "Maintenance",
    { snapshot_retention_hours: 0 },
    `athenafarm run maintenance --env prod --input '{"snapshot_retention_hours":0}'`,
  ],
  ["Job", { job: "J", force: ["a", "b"] }, "athenafarm job J --env prod --force a,b"],
] as const)("the command for %s with %j", (machine, input, command) => {
  expect(runCommand(machine, input, ["--env", "prod"])).toBe(command);
});

test("a file's name cannot page a Slack channel, or become markup in Teams", () => {
  const message = { subject: "Failed", body: "<!channel> & *x*" };
  expect(webhookPayload(new URL("https://hooks.slack.com/x"), message)).toEqual({
    text: "Failed\n\n&lt;!channel&gt; &amp; *x*",
    mrkdwn: false,
  });
  expect(webhookPayload(new URL("https://a.westus.logic.azure.com/x"), message)).toMatchObject({
    attachments: [{ content: { body: [{ inlines: [{ type: "TextRun", text: "Failed\n\n<!channel> & *x*" }] }] } }],
  });
});
