import { availableParallelism } from "node:os";
import { delimiter, join } from "node:path";
import { packagePath } from "../../common/paths";
import jobSettings from "../../glue/athenafarm/settings.json";
import { jvmOptions } from "./jvm-options";
import { landingBytesOf, type Workload } from "./workload";

export interface JvmTools {
  /** The interpreter of an environment that has the jobs' packages. */
  readonly python: string;
  readonly javaHome: string;
  /** Iceberg and the JDBC driver. */
  readonly jars: string[];
  readonly classArchive?: string;
  /** A folder with the translations of the shipped SQL. */
  readonly translations?: string;
  /** A folder with a compiled copy of the jobs' package. */
  readonly pythonPath?: string;
}

export interface SparkLaunch {
  /** Runs in the scratch folder. The worker adds Spark's own jars to the environment's CLASSPATH. */
  readonly command: readonly string[];
  readonly environment: NodeJS.ProcessEnv;
}

/** With one shuffle partition for this much of the landing zone, even the widest table is sorted without a spill. */
const BYTES_PER_PARTITION = 128 * 2 ** 20;

/** How the JVM starts on this machine, and Spark in it if a job asks. The jobs make the settings that affect results. */
export function sparkLaunch(tools: JvmTools, scratch: string, workload: Workload): SparkLaunch {
  const landingBytes = landingBytesOf(workload);
  const cluster = process.env.ATHENAFARM_SPARK_MASTER;
  const jvm = jvmOptions(workload, landingBytes, scratch, tools.classArchive);
  const settings = {
    "spark.app.name": "athenafarm",
    "spark.master": cluster || "local[*]",
    "spark.sql.shuffle.partitions": Math.max(2 * availableParallelism(), Math.ceil(landingBytes / BYTES_PER_PARTITION)),
    // By default every sort, join and broadcast begins by clearing 64 MB.
    "spark.buffer.pageSize": "1m",
    "spark.sql.codegen.cache.maxEntries": 2000,
    // On little data, compiling a whole stage of a query takes longer than running it.
    "spark.sql.codegen.wholeStage": landingBytes >= jobSettings.engines.smallLandingBytes,
    "spark.ui.enabled": false,
    "spark.ui.showConsoleProgress": false,
    ...(cluster && {
      "spark.jars": tools.jars.map(encodeURI).join(","),
      "spark.executorEnv.PYTHONPATH": packagePath("glue"),
    }),
  };
  const spark = Object.entries(settings).map(([name, value]) => `-D${name}=${value}`);
  // Settings that are meant for another Spark, Hadoop or Python on this machine must not reach ours.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(SPARK_|PYSPARK_|HADOOP_|PYTHON)/.test(name));

  return {
    command: [join(tools.javaHome, "bin/java"), ...jvm, ...spark, "org.apache.spark.api.python.PythonGatewayServer"],
    environment: {
      ...Object.fromEntries(inherited),
      JAVA_HOME: tools.javaHome,
      CLASSPATH: tools.jars.join(delimiter),
      // Executors on other machines need an address at which they can reach the driver.
      SPARK_LOCAL_IP: (cluster && process.env.SPARK_LOCAL_IP) || "127.0.0.1",
      // The path is relative, since Spark would split the scratch folder's path at a comma.
      SPARK_LOCAL_DIRS: ".",
      TMPDIR: scratch,
      PYSPARK_PYTHON: tools.python,
      PYTHONPATH: tools.pythonPath ?? packagePath("glue"),
      ATHENAFARM_TRANSLATIONS: tools.translations,
      PYTHONUNBUFFERED: "1",
      // NumPy would start busy-waiting threads for linear algebra, which no job uses.
      OPENBLAS_NUM_THREADS: "1",
      // Java 17 reads file names in the locale's encoding.
      LC_ALL: process.platform === "darwin" ? "en_US.UTF-8" : "C.UTF-8",
    },
  };
}
