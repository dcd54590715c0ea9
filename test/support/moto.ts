import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { packagePath } from "../../common/paths";
import { ensureTestTools } from "../../local/setup/tools";

const HOST = "127.0.0.1";
export const ACCOUNT = "123456789012";

/** One request as it arrived. moto takes any access key, so a test can give each caller its own. */
export interface AwsCall {
  readonly accessKey: string;
  readonly service: string;
  readonly method: string;
  readonly url: URL;
  readonly headers: IncomingHttpHeaders;
  /** Empty for an upload. */
  readonly body: Buffer;
  /** The sizes of its body and of the answer's. */
  readonly sentBytes: number;
  receivedBytes?: number;
  /** Whether the connection was reset in the middle of the answer's body. */
  wasReset?: boolean;
}

export interface Moto {
  /** For AWS_ENDPOINT_URL. */
  readonly url: string;
  readonly calls: AwsCall[];
  /** From now on, the connection is reset in mid-body for each successful call that `chosen` picks. */
  resetWhen(chosen: (call: AwsCall) => boolean): void;
  /** Makes every object of a bucket 30 days older. */
  age(bucket: string): Promise<void>;
  stop(): Promise<void>;
}

/** Passes a request on to moto, and its answer back. */
async function relay(
  port: number,
  incoming: IncomingMessage,
  response: ServerResponse,
  calls: AwsCall[],
  shouldReset: (call: AwsCall) => boolean,
) {
  const body = await buffer(incoming);
  const { method = "GET", headers } = incoming;
  const [accessKey = "", , , service = ""] =
    /Credential=([^,]+)/.exec(headers.authorization ?? "")?.[1]?.split("/") ?? [];
  // As a proxy the relay gets whole URLs, whose host (the account, a dot, then the address) URL would refuse.
  const path = incoming.url?.replace(/^http:\/\/[^/]*/, "");
  const url = new URL(`http://${HOST}${path}`);
  const call: AwsCall = {
    accessKey,
    service,
    method,
    url,
    headers,
    sentBytes: body.length,
    body: method === "PUT" ? Buffer.alloc(0) : body,
  };
  calls.push(call);

  const whole = { ...headers, "content-length": body.length };
  delete whole["transfer-encoding"];
  delete whole.expect;
  const outgoing = request({ host: HOST, port, method, path, headers: whole, agent: false }).end(body);
  const [answer] = (await once(outgoing, "response")) as [IncomingMessage];
  const status = answer.statusCode ?? 502;
  call.receivedBytes = method === "HEAD" ? 0 : Number(answer.headers["content-length"] ?? 0);
  response.writeHead(status, answer.headers);
  if (status >= 300 || !shouldReset(call)) return pipeline(answer, response);
  call.wasReset = true;
  const content = await buffer(answer);
  response.write(content.subarray(0, content.length / 2));
  // A reset discards what the client has not read yet, and it must have read the headers.
  await sleep(50);
  response.socket?.resetAndDestroy();
}

/**
 * Starts an empty AWS emulator on a free loopback port, behind a relay that records each call.
 * The relay runs in this process: start other programs with `spawn` or `execFile`, never their Sync forms.
 */
export async function startMoto(): Promise<Moto> {
  const { moto: python } = await ensureTestTools("moto");
  const env = { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true", MOTO_EC2_LOAD_DEFAULT_AMIS: "false" };
  const moto = spawn(python, [packagePath("test", "support", "moto_server.py")], {
    env,
    stdio: ["pipe", "pipe", "inherit"],
  });
  const ended = once(moto, "exit");
  const [line] = await Promise.race([once(moto.stdout, "data"), ended]);
  if (!Buffer.isBuffer(line)) throw new Error(`moto ended with status ${line} before it listened.`);

  const calls: AwsCall[] = [];
  let shouldReset: (call: AwsCall) => boolean = () => false;
  const server = createServer({ keepAliveTimeout: 0 }, (incoming, response) => {
    relay(Number(String(line)), incoming, response, calls, shouldReset).catch(() => response.destroy());
  });
  await once(server.listen(0, HOST), "listening");
  return {
    url: `http://${HOST}:${(server.address() as AddressInfo).port}`,
    calls,
    resetWhen(chosen) {
      shouldReset = chosen;
    },
    async age(bucket) {
      moto.stdin.write(`${bucket}\n`);
      await once(moto.stdout, "data");
    },
    async stop() {
      server.close().closeAllConnections();
      moto.kill();
      await ended;
    },
  };
}
