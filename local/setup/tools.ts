import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../common/errors";
import { cacheFolder } from "../../common/paths";
import { requirementOf, WHEELS } from "../../common/pipeline/wheels";
import type { JvmTools } from "../worker/spark-launch";
import { compiledJobs } from "./bytecode";
import { execute, onPath } from "./commands";
import { fetchJar, type Jar } from "./jars";
import { fromCondaForge, inHomebrew, type Program, provide } from "./programs";
import { virtualEnvironment } from "./python";
import { AS_SERVER_USER, reachableByServer } from "./server-user";
import { warmUp } from "./warm-up";

export interface Tools extends JvmTools {
  /** The folder of `initdb` and `pg_ctl`. */
  readonly postgresBin: string;
}

// The versions of the Glue release that the stack deploys.
const GLUE_PACKAGES = ["pyspark==3.5.6", "pyarrow==22.0.0", "numpy==2.3.4", "boto3==1.40.76"];

const GLUE_JARS: readonly Jar[] = [
  {
    group: "org.apache.iceberg",
    artifact: "iceberg-spark-runtime-3.5_2.12",
    version: "1.10.0",
    sha256: "70f9471870b2d456167d703c829f098a446b86bb1379eee338c0efa03a341026",
  },
  {
    group: "org.postgresql",
    artifact: "postgresql",
    version: "42.7.3",
    sha256: "a2644cbfba1baa145ff7e8c8ef582a6eed7a7ec4ca792f7f054122bdec756268",
  },
];

const AWS_JARS: readonly Jar[] = [
  {
    group: "org.apache.iceberg",
    artifact: "iceberg-aws-bundle",
    version: "1.10.0",
    sha256: "172370cfc32a5f1ae5399b210e86fc04a366dc29a112d97ac8ffc74df7525596",
  },
  {
    group: "org.apache.hadoop",
    artifact: "hadoop-aws",
    version: "3.3.4",
    sha256: "53f9ae03c681a30a50aa17524bd9790ab596b28481858e54efd989a826ed3a4a",
  },
  {
    group: "com.amazonaws",
    artifact: "aws-java-sdk-bundle",
    version: "1.12.262",
    sha256: "873fe7cf495126619997bec21c44de5d992544aea7e632fdc77adb1a0915bae5",
  },
];

const SPARK_TESTS: Jar = {
  group: "org.apache.spark",
  artifact: "spark-sql_2.12",
  version: "3.5.6",
  classifier: "tests",
  sha256: "d30dac612df519ec9d687317cd12d4fde511fce08dde178267129002fcb7ef5a",
};

const OLDEST_POSTGRES = 14;

/** Debian keeps each version of a program in a folder of its own, off PATH. */
function inVersionFolders(parent: string, executable: string): string[] {
  return existsSync(parent) ? readdirSync(parent).map((version) => join(parent, version, "bin", executable)) : [];
}

const JAVA: Program = {
  name: "java-17",
  candidates: () => [
    ...(process.env.JAVA_HOME ? [join(process.env.JAVA_HOME, "bin/java")] : []),
    ...onPath("java"),
    ...inVersionFolders("/usr/lib/jvm", "java"),
    ...inHomebrew("openjdk@17", "java"),
  ],
  async probe(java) {
    // Every run asks, so no JVM is started where a file tells. A version manager's shim has none beside it.
    const home = dirname(dirname(realpathSync(java)));
    const release = join(home, "release");
    if (existsSync(release)) return /^JAVA_VERSION="17\b/m.test(readFileSync(release, "utf8")) ? home : undefined;
    const properties = await execute(java, ["-XshowSettings:properties", "-version"]);
    return /java\.specification\.version = 17$/m.test(properties)
      ? /java\.home = (.*)/.exec(properties)?.[1]
      : undefined;
  },
  conda: { packages: ["openjdk=17"], file: "bin/java" },
  apt: "openjdk-17-jre-headless",
  brew: "openjdk@17",
};

const CHROMIUM: Program = {
  name: "chromium",
  candidates: () => [
    ...onPath("chromium", "chromium-browser", "google-chrome"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
  ],
  probe: (browser) => execute(browser, ["--version"]).then(() => browser),
  apt: "chromium",
  brew: "--cask google-chrome",
};

/** Like `Promise.all`, but it lets every install end, and names all that went wrong at once. */
async function all<T extends readonly unknown[] | []>(
  installs: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  const outcomes = await Promise.allSettled<readonly unknown[]>(installs);
  const failures = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [messageOf(outcome.reason)] : []));
  if (failures.length > 0) throw new Error([...new Set(failures)].join("\n"));
  return Promise.all(installs);
}

const jobsPython = (): Promise<string> => virtualEnvironment("jobs", [...GLUE_PACKAGES, ...WHEELS.map(requirementOf)]);

/** All that a job needs. Enough for a run against a database that is already there. */
export async function ensureSpark(): Promise<JvmTools> {
  const [python, javaHome, jars] = await all([jobsPython(), provide(JAVA), all(GLUE_JARS.map(fetchJar))]);
  const tools = { python, javaHome, jars };
  const [warmed, pythonPath] = await all([warmUp(tools), compiledJobs(python)]);
  return { ...tools, ...warmed, pythonPath };
}

/** Returns the folder of PostgreSQL's server programs. */
export function ensurePostgres(): Promise<string> {
  return provide({
    name: "postgresql",
    candidates: () => [
      ...onPath("postgres"),
      ...inVersionFolders("/usr/lib/postgresql", "postgres"),
      ...inHomebrew("postgresql@17", "postgres"),
    ],
    async probe(postgres) {
      const real = realpathSync(postgres);
      const major = Number(/\d+/.exec(await execute(real, ["--version"], AS_SERVER_USER)));
      return major >= OLDEST_POSTGRES ? dirname(real) : undefined;
    },
    conda: {
      packages: ["postgresql=17"],
      file: "bin/postgres",
      cache: reachableByServer(cacheFolder(), "/var/cache/athenafarm"),
    },
    apt: "postgresql",
    brew: "postgresql@17",
  });
}

/** Finds or installs all that a local run needs. Quick when nothing is missing. */
export async function ensureTools(): Promise<Tools> {
  const [spark, postgresBin] = await all([ensureSpark(), ensurePostgres()]);
  return { ...spark, postgresBin };
}

const terraformEnvironment = (): Promise<string> =>
  fromCondaForge("terraform", {
    packages: ["terraform", "terraform-provider-aws=6.25.0", "terraform-provider-http=3.6.0"],
    file: "bin/terraform",
  });

const TEST_TOOLS = {
  /** A Python that has the jobs' packages, pytest, psycopg and PyIceberg. */
  pytest: async () =>
    virtualEnvironment("pytest", ["pytest==9.2.0", "psycopg[binary]==3.3.10", "pyiceberg==0.12.0"], await jobsPython()),
  /** A Python that has the jobs' packages, Ruff, mypy and import-linter. */
  linters: async () =>
    virtualEnvironment("linters", ["ruff==0.17.8", "mypy==2.5.0", "import-linter==2.18"], await jobsPython()),
  /** A Python for `-m moto.server`. It stands alone, since moto wants a newer boto3 than Glue's. */
  moto: () => virtualEnvironment("moto", ["moto[server]==5.2.7"]),
  terraform: terraformEnvironment,
  /** A Terraform filesystem mirror that holds the stack's providers. */
  providerMirror: async () => join(await terraformEnvironment(), "../../plugins"),
  /** A Python that has only what Glue has by itself, and so none of our wheels. */
  gluePython: () => virtualEnvironment("pyspark", GLUE_PACKAGES),
  /** What Glue adds to Spark for S3 and its catalog. */
  awsJars: () => all(AWS_JARS.map(fetchJar)),
  /** A jar that holds the queries of TPC-H and TPC-DS. */
  sparkTests: () => fetchJar(SPARK_TESTS),
  /** The program that makes TPC-H's data. */
  tpchgen: async () => join(await virtualEnvironment("tpchgen", ["tpchgen-cli==4.0.0"]), "../tpchgen-cli"),
  /** The root of an environment with Trino, which is close to Athena's engine, and the Java that it needs. */
  trino: async () => join(await fromCondaForge("trino", { packages: ["trino-server=434"], file: "bin/java" }), "../.."),
  chromium: () => provide(CHROMIUM),
};

export type TestTool = keyof typeof TEST_TOOLS;
export type TestTools = { readonly [Name in TestTool]: Awaited<ReturnType<(typeof TEST_TOOLS)[Name]>> };

/** Finds or installs the named tools, which only tests need; with no name, all of them. */
export async function ensureTestTools<Name extends TestTool>(...names: Name[]): Promise<Pick<TestTools, Name>> {
  const wanted = names.length > 0 ? names : (Object.keys(TEST_TOOLS) as Name[]);
  const entries = await all(wanted.map(async (name) => [name, await TEST_TOOLS[name]()] as const));
  return Object.fromEntries(entries) as Pick<TestTools, Name>;
}
