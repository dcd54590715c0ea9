import type { TimedProgress } from "../pipeline/progress";
import { type JobReport, TIMELINE_FILE } from "../pipeline/report";
import { S3Folder } from "./s3-folder";

/** Those of every attempt of every job, from a run's folder of reports. */
export async function readReports(uri: string, region?: string): Promise<JobReport[]> {
  const folder = new S3Folder(uri, region);
  const files = (await folder.list()).filter(({ path }) => path.endsWith(".json"));
  const stored = await Promise.all(files.map(({ path }) => folder.read<JobReport>(path)));
  return stored.flatMap((report) => report?.value ?? []);
}

/** The starts and ends of the steps inside Pipeline, so far. A run that has no such job has none. */
export async function readTimeline(uri: string, region?: string): Promise<TimedProgress[]> {
  return (await new S3Folder(uri, region).read<{ events: TimedProgress[] }>(TIMELINE_FILE))?.value.events ?? [];
}
