import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { Client } from "pg";
import { DAY, MINUTE } from "../../common/durations";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { Connections } from "../../scheduler/ledger/connections";
import { loginFromSecret, loginFromUrl } from "../../scheduler/ledger/login";
import { PostgresLedger } from "../../scheduler/ledger/postgres";
import { CONTROL_RANK, type RowBatch, RUN_RANK, type Run, TABLES } from "../../scheduler/ledger/rows";
import { grantSql, migrationSql, quoteSchema } from "../../scheduler/ledger/sql";
import { Replica } from "../../scheduler/replica";
import { statusOf } from "../../scheduler/web/status";
import { temporaryFolder } from "../pipeline/cli";
import { eventually, WAIT_LIMIT_MS } from "./processes";
import { randomShift } from "./shifts";

jest.setTimeout(WAIT_LIMIT_MS);

const NOW = Date.now();
const folder = temporaryFolder();
let postgres: Postgres;
let admin: Client;
const ledgers: PostgresLedger[] = [];

beforeAll(async () => {
  postgres = await startPostgres({ tls: true, settings: { timezone: "Asia/Kathmandu" } });
  await (admin = new Client(postgres.url)).connect();
}, 10 * MINUTE);
afterEach(() => Promise.all(ledgers.splice(0).map((ledger) => ledger.close())));
afterAll(() => admin.end().then(() => postgres.stop()));

function open(schema: string, login = async () => loginFromUrl(postgres.url)): PostgresLedger {
  const ledger = new PostgresLedger(login, schema);
  ledgers.push(ledger);
  return ledger;
}

function run(id: string, fields: Partial<Run> = {}): Run {
  const base = { machine: "Main", series: "nightly", trigger: "slot", attempt: 1, state: "failed" } as const;
  return { id, name: id, rank: RUN_RANK.outcomeRead, dueAt: NOW, ...base, ...fields };
}

const idsOf = ({ runs = [] }: RowBatch) => runs.map(({ id }) => id).sort();

test("replicas that start at once create the schema once, and rows come back as they were written", async () => {
  const replicas = Array.from({ length: 6 }, () => open("At-Once"));
  await Promise.all(replicas.map((ledger) => ledger.read()));
  const changes = {
    runs: [run("a'); --", { startedAt: NOW + 1, outcome: { message: "é 🚜 $1 \\", isSynced: true } })],
    cursors: [{ id: "nightly 1", rank: NOW }],
    schedule: [{ id: "crontab", rank: NOW, source: "file", text: "# x\r\n", since: { "nightly 1": NOW } }],
    controls: [{ id: "c", rank: 0, action: "pause", actor: "ops", reason: "why", madeAt: NOW, endsAt: NOW + 7 }],
    outbox: [{ id: "o", rank: 0, channel: "log", subject: "s", body: "b", raisedAt: NOW, dueAt: NOW }],
  } as const;
  expect(await replicas[0]?.write(changes)).toBe(5);
  expect(await replicas[1]?.read()).toEqual(changes);
  expect(idsOf(await replicas[1]?.read())).toEqual([]);
});

test("of replicas that write the same rank one wins, and a lower rank changes nothing", async () => {
  const replicas = [open("ranks"), open("ranks"), open("ranks")];
  await Promise.all(replicas.map((ledger) => ledger.read()));
  const kept = await Promise.all(
    replicas.map((ledger) => ledger.write({ runs: [run("a", { rank: 2, state: "running" })] })),
  );
  expect(kept.sort()).toEqual([0, 0, 1]);
  await replicas[0]?.write({ runs: [run("a", { rank: 1, state: "missed" })] });
  expect((await replicas[1]?.read())?.runs).toMatchObject([{ state: "running" }]);
});

test("a row that commits after a later one is still read", async () => {
  const ledger = open("late");
  await ledger.read();
  await admin.query("BEGIN; INSERT INTO late.cursors (id, rank) VALUES ('early', 1)");
  await ledger.write({ cursors: [{ id: "later", rank: 1 }] });
  expect((await ledger.read()).cursors).toEqual([{ id: "later", rank: 1 }]);
  await admin.query("COMMIT");
  expect((await ledger.read()).cursors).toEqual([{ id: "early", rank: 1 }]);
});

test("text that PostgreSQL refuses does not block the ledger", async () => {
  const ledger = open("odd");
  await ledger.read();
  await ledger.write({ runs: [run("a", { outcome: { message: "a\0b\ud83d" } })] });
  expect((await ledger.read()).runs?.[0]?.outcome?.message).toBe("a\ufffdb\ufffd");
});

test("the cause and the warnings in an earlier release's rows are withheld", async () => {
  const ledger = open("earlier");
  await ledger.read();
  const outcome = { message: "Customer 42", errorKind: "data", warnings: ["Customer 43"] } as const;
  await ledger.write({ runs: [run("old", { outcome }), run("new", { outcome: { ...outcome, isPublic: true } })] });
  const outcomeOf = async (id: string) => JSON.stringify((await ledger.findRuns([id]))[0]?.outcome);
  expect(await outcomeOf("old")).not.toContain("Customer");
  expect(await outcomeOf("new")).toContain("Customer 42");
});

test("a first read is bounded, and pruning keeps the last success, the last sync and a standing pause", async () => {
  const ledger = open("old");
  await ledger.read();
  const ago = (days: number) => NOW - days * DAY;
  const success = (id: string, days: number, isSynced: boolean) =>
    run(id, { dueAt: ago(days), state: "succeeded", outcome: { isSynced } });
  const recent = Array.from({ length: 40 }, (_, day) => run(`day ${day + 10}`, { dueAt: ago(day) }));
  const pause = (id: string, days: number) =>
    ({ id, rank: 0, action: "pause", actor: "ops", madeAt: ago(days) }) as const;
  await ledger.write({
    runs: [...recent, success("last success", 100, false), success("last sync", 101, true), success("gone", 102, true)],
    controls: [pause("standing", 100), pause("gone", 101)],
  });
  await ledger.prune();
  expect((await admin.query("SELECT FROM old.runs")).rowCount).toBe(42);
  const loaded = await open("old").read();
  expect(idsOf(loaded)).toEqual([...idsOf({ runs: recent.slice(0, 30) }), "last success", "last sync"]);
  expect(loaded.controls).toMatchObject([{ id: "standing" }]);
});

test("pruning keeps an old pause that a shorter one followed, and the resume that ended another", async () => {
  const ledger = open("pauses");
  await ledger.read();
  const made = (id: string, action: "pause" | "resume", entry: string, days: number, endsAt?: number) =>
    ({ id, rank: CONTROL_RANK, action, entry, actor: "ops", madeAt: NOW - days * DAY, endsAt }) as const;
  const over = NOW - 95 * DAY;
  await ledger.write({
    controls: [
      ...[
        made("long", "pause", "a", 102),
        made("gone", "pause", "a", 101, over),
        made("short", "pause", "a", 100, over),
      ],
      ...[made("ended", "pause", "b", 102), made("resume", "resume", "b", 101), made("brief", "pause", "b", 100, over)],
    ],
  });
  await ledger.prune();
  const { controls = [] } = await open("pauses").read();
  expect(controls.map(({ id }) => id).sort()).toEqual(["brief", "ended", "long", "resume", "short"]);
});

test.each([1, 2, 3, 4])("after pruning, a new replica finds the same problems in random history %i", async (seed) => {
  // All of it is older than the ledger's 90 days.
  const { world, replica } = await randomShift(seed, Math.floor(NOW / DAY - 200) * DAY);
  const writer = open(`shift_${seed}`);
  await writer.read();
  await writer.write(Object.fromEntries(TABLES.map((table) => [table, [...world.stored[table].values()]])));
  await writer.prune();
  const restarted = new Replica({ ...replica.ports, ledger: open(`shift_${seed}`) });
  await restarted.open();
  const problems = (of: Replica) => statusOf(of, true).reasons.map(({ what, page }) => `${what} ${page}`);
  expect(restarted.cache.all("runs").length).toBeLessThan(world.runs.length / 2);
  expect(problems(restarted).sort()).toEqual(problems(replica).sort());
});

test("an instant that PostgreSQL would refuse does not block the ledger", async () => {
  const ledger = open("far");
  await ledger.read();
  await ledger.write({
    runs: [run("a", { dueAt: Date.parse("0000-01-01T00:00:00Z"), endedAt: Date.UTC(10_000, 0, 2) })],
  });
  expect((await ledger.read()).runs).toMatchObject([{ dueAt: 0, endedAt: Date.UTC(9999, 11, 30) }]);
});

describe("TLS, as with psql", () => {
  let plain: Postgres;
  beforeAll(async () => {
    plain = await startPostgres();
    const { rows } = await admin.query("SHOW hba_file");
    const refusals = "hostssl all no_tls all reject\nhostnossl all only_tls all reject\n";
    writeFileSync(rows[0].hba_file, refusals + readFileSync(rows[0].hba_file, "utf8"));
    for (const role of ["no_tls", "only_tls"]) await admin.query(`CREATE ROLE ${role} SUPERUSER LOGIN PASSWORD 'x'`);
    await admin.query("SELECT pg_reload_conf()");
  }, 10 * MINUTE);
  afterAll(() => plain.stop());

  async function isEncrypted(url: string): Promise<boolean> {
    const connections = new Connections(loginFromUrl(url, {}));
    const ask = () => connections.query("SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
    return (
      await ask()
        .then(ask)
        .finally(() => connections.end())
    ).rows[0]?.ssl;
  }

  test.each([
    ["", true],
    ["sslmode=prefer", true],
    ["sslmode=allow", false],
    ["sslmode=disable", false],
    ["user=no_tls&password=x", false],
    ["user=only_tls&password=x&sslmode=allow", true],
  ])("with '%s', a server that offers it is reached by TLS: %s", async (query, expected) => {
    expect(await isEncrypted(`${postgres.url}?${query}`)).toBe(expected);
  });

  test("a server without it serves, unless the mode requires it", async () => {
    expect([await isEncrypted(plain.url), await isEncrypted(`${plain.url}?sslmode=prefer`)]).toEqual([false, false]);
    await expect(isEncrypted(`${plain.url}?sslmode=require`)).rejects.toThrow("does not support SSL");
  });

  test("a certificate is held against sslrootcert, and a wrong one does not lead to plain text", async () => {
    const otherCa = join(folder, "other.pem");
    writeFileSync(otherCa, rootCertificates[0] ?? "");
    expect(await isEncrypted(`${postgres.url}?sslrootcert=${postgres.caFile}`)).toBe(true);
    for (const mode of ["prefer", "require"])
      await expect(isEncrypted(`${postgres.url}?sslmode=${mode}&sslrootcert=${otherCa}`)).rejects.toThrow(
        "certificate",
      );
  });
});

test("a schema made by a DBA serves the agency's secret, over verified TLS and after a rotation", async () => {
  const schema = quoteSchema("by_dba");
  await admin.query(
    `CREATE ROLE plain LOGIN PASSWORD 'new'; ${migrationSql(schema)} ${migrationSql(schema)} ${grantSql(schema, "plain")}`,
  );
  const passwords = ["old", "new"];
  const secret = () => ({
    ...{
      edv_postgres_hostname: "localhost",
      postgres_port: String(postgres.port),
      edv_postgres_database_name: admin.database,
    },
    ...{ edv_postgres_username: "plain", edv_postgres_password: passwords.shift() },
  });
  const ledger = open("by_dba", async () =>
    loginFromSecret("id", JSON.stringify(secret()), readFileSync(postgres.caFile ?? "", "utf8")),
  );
  await expect(ledger.read()).rejects.toThrow("password authentication failed");
  await ledger.read();
  expect(await ledger.write({ runs: [run("a")] })).toBe(1);
  await ledger.prune();
  const sessions = await admin.query(
    "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'plain'",
  );
  expect(sessions.rows).toEqual([{ ssl: true }]);
  expect(() => loginFromSecret("id", "hunter2", "ca")).toThrow(/^The secret id is not JSON.$/);
});

test.each([
  ["a refused password", { password: "wrong" }],
  ["no password", { password: "" }],
  ["a database that does not exist", { database: "nope" }],
  ["a socket that does not exist", { host: "/no/such/folder" }],
])("with %s the secret is tried under 20 times in ten minutes, and its repair takes under one", async (_, wrong) => {
  let [seconds, logins] = [0, 0];
  const clock = jest.spyOn(performance, "now").mockImplementation(() => seconds * 1000);
  const ledger = open(
    "refused",
    async () => (logins++, { ...loginFromUrl(postgres.url), ...(seconds < 600 && wrong) }),
  );
  while (seconds < 700 && !(await ledger.read().catch(() => false))) seconds++;
  clock.mockRestore();
  expect(logins).toBeLessThan(20);
  expect(seconds).toBeGreaterThanOrEqual(600);
  expect(seconds).toBeLessThan(660);
});

test("the ledger reconnects when the server ends an idle or a busy connection", async () => {
  const ledger = open("ended");
  const endSessions = async (state: string) => {
    await admin.query("SELECT pg_stat_clear_snapshot()");
    return admin.query(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE application_name = 'athenafarm-scheduler' AND state = '${state}'`);
  };
  await ledger.read();
  expect((await endSessions("idle")).rowCount).toBeGreaterThan(0);
  await eventually(() => ledger.read());

  await admin.query("BEGIN; LOCK ended.runs");
  const blocked = expect(ledger.write({ runs: [run("a")] })).rejects.toThrow("terminat");
  await eventually(async () => expect((await endSessions("active")).rowCount).toBe(1));
  await blocked;
  await admin.query("COMMIT");
  expect(await ledger.write({ runs: [run("a")] })).toBe(1);
});

test("a query on a network that went silent times out, and its connection is discarded", async () => {
  const clients: Socket[] = [];
  const relay = createServer((client) => {
    const server = connect(postgres.port, "127.0.0.1").on("error", () => undefined);
    clients.push(client.on("error", () => undefined).on("close", () => server.destroy()));
    client.pipe(server).pipe(client);
  })
    .listen(0, "127.0.0.1")
    .unref();
  await once(relay, "listening");
  const url = postgres.url.replace(`:${postgres.port}`, `:${(relay.address() as AddressInfo).port}`);
  const ledger = open("silent", async () => loginFromUrl(url));
  await ledger.read();
  const silent = clients.at(-1)?.unpipe().resume();
  await expect(ledger.read()).rejects.toThrow("timeout");
  await ledger.read();
  await eventually(() => expect(silent?.readableEnded || silent?.destroyed).toBe(true));
  relay.close();
});
