import { existsSync } from "node:fs";
import { totalmem } from "node:os";
import { expectsSpark, type Workload } from "./workload";

/** The packages that spark-submit opens to Spark 3.5 on Java 17. */
const OPENED_PACKAGES = `java.lang java.lang.invoke java.lang.reflect java.io java.net java.nio java.util
  java.util.concurrent java.util.concurrent.atomic jdk.internal.ref sun.nio.ch sun.nio.cs sun.security.action
  sun.util.calendar`.split(/\s+/);

/**
 * Below this size of landing zone, Spark is done before the JVM's optimising compiler repays the core that it uses.
 * An incremental run reads little, so its limit is higher. It has one because such a run may compare everything.
 */
const OPTIMISE_FROM_BYTES = { fullLoad: 100 * 2 ** 20, incremental: 2 ** 30 };

/** Higher than the JVM's defaults: the planner's code runs only a few hundred times, which does not repay compiling. */
const COMPILE_THRESHOLDS = {
  Tier3InvocationThreshold: 1_000,
  Tier3MinInvocationThreshold: 500,
  Tier3CompileThreshold: 5_000,
  Tier4InvocationThreshold: 100_000,
  Tier4MinInvocationThreshold: 12_000,
  Tier4CompileThreshold: 300_000,
  Tier4BackEdgeThreshold: 400_000,
};

/** With DuckDB, the JVM only handles Iceberg's metadata and streams PostgreSQL's rows. */
const DUCKDB_OPTIONS = [
  "-XX:+UseSerialGC",
  "-Xms64m",
  "-Xmn32m",
  "-XX:TieredStopAtLevel=1",
  // A run is over in seconds, so a loop such as that of PostgreSQL's password check must be compiled early.
  "-XX:Tier3BackEdgeThreshold=5000",
  "-Dlog4j2.disable.jmx=true",
];

function sparkOptions({ isFullLoad }: Workload, landingBytes: number): string[] {
  const isWorthOptimising = landingBytes >= OPTIMISE_FROM_BYTES[isFullLoad ? "fullLoad" : "incremental"];
  return [
    "-XX:+UseParallelGC",
    "-Xms1g",
    // A larger young generation would only cause more page faults.
    "-Xmn640m",
    "-XX:+UseTransparentHugePages",
    "-XX:ReservedCodeCacheSize=512m",
    ...Object.entries(COMPILE_THRESHOLDS).map(([name, count]) => `-XX:${name}=${count}`),
    ...(isWorthOptimising ? [] : ["-XX:TieredStopAtLevel=1"]),
  ];
}

/** Half of the memory, from 1 to 10 GB. The rest is for the JVM's overhead, Python, Node.js and PostgreSQL. */
function heapMegabytes(): number {
  const available = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2 ** 20;
  return Math.floor(Math.min(10_240, Math.max(1_024, available / 2)));
}

export function jvmOptions(workload: Workload, landingBytes: number, scratch: string, classArchive?: string): string[] {
  const { archiveTo } = workload;
  return [
    `-Xmx${heapMegabytes()}m`,
    "-XX:+IgnoreUnrecognizedVMOptions",
    ...(expectsSpark(workload, landingBytes) ? sparkOptions(workload, landingBytes) : DUCKDB_OPTIONS),
    ...(archiveTo ? [`-XX:ArchiveClassesAtExit=${archiveTo}`] : []),
    ...(classArchive && existsSync(classArchive) ? [`-XX:SharedArchiveFile=${classArchive}`] : []),
    // Hadoop runs chmod for each file and folder that it makes, and Java's default launcher starts two programs for each.
    ...(process.platform === "linux" ? ["-Djdk.lang.Process.launchMechanism=VFORK"] : []),
    "-XX:+ExitOnOutOfMemoryError",
    // The JVM would write its performance data to /tmp, outside the warehouse.
    "-XX:-UsePerfData",
    `-Djava.io.tmpdir=${scratch}`,
    "-Duser.timezone=UTC",
    // The jars are checked against their checksums at set-up, and verifying 20,000 classes takes seconds.
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    ...OPENED_PACKAGES.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
  ];
}
