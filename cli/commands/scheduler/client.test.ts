import { sendControl } from "./client";

beforeEach(() => jest.replaceProperty(process, "env", { ...process.env, ATHENAFARM_TOKEN: "sesame" }));
afterEach(() => jest.restoreAllMocks());

test.each([
  ["http://scheduler.example", false],
  ["http://10.0.0.5:8080", false],
  ["http://127.0.0.1.example", false],
  ["http://localhost.example", false],
  ["http://127.0.0.1:8080", true],
  ["http://localhost:8080/below", true],
  ["http://[::1]:8080", true],
  ["https://scheduler.example", true],
])("the token goes to %s: %s", async (url, isSent) => {
  const sent = jest.spyOn(globalThis, "fetch").mockResolvedValue(Response.json({ message: "Done.", recorded: true }));
  jest.spyOn(console, "log").mockImplementation();
  const refusal = await sendControl("resume", undefined, { url }).catch((error: Error) => error.message);
  expect([sent.mock.calls.length, refusal]).toEqual(isSent ? [1, undefined] : [0, expect.stringContaining("https://")]);
});
