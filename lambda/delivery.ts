import { createHash } from "node:crypto";
import type { ListedFile } from "../common/aws/s3-folder";
import type { TableFiles } from "./delivery-layout";

/** Markers further apart than this belong to different deliveries. */
const LONGEST_DELIVERY_MS = 12 * 3_600_000;

export interface Delivery {
  /** An execution name. It depends on the data files alone, so repeated markers and events all give the same. */
  readonly name: string;
  /** The time of the last marker. */
  readonly completedAt: Date;
}

const newest = (files: readonly ListedFile[]): number =>
  files.reduce((time, file) => Math.max(time, file.modifiedAt.getTime()), -Infinity);

/**
 * The delivery that is now complete, or the tables that it still waits for. A table is complete when a marker, in its
 * folder or above all the folders, has followed both its data and the delivery before.
 */
export function findDelivery(files: readonly TableFiles[], previous?: Date): Delivery | string[] {
  const tables = files.map((table) => ({ ...table, markedAt: newest(table.markers) }));
  const completedAt = Math.max(...tables.map((table) => table.markedAt));
  const after = Math.max(previous?.getTime() ?? 0, completedAt - LONGEST_DELIVERY_MS);
  const late = tables.filter(({ data, markedAt }) => markedAt <= after || markedAt < newest(data));
  if (late.length > 0) return late.map((table) => table.name);

  const data = tables.flatMap((table) => table.data);
  const day = new Date(Math.max(0, newest(data))).toISOString().slice(0, 10);
  const hash = createHash("sha256").update(JSON.stringify(data.map((file) => [file.path, file.modifiedAt]).sort()));
  return { name: `delivery-${day}-${hash.digest("hex").slice(0, 12)}`, completedAt: new Date(completedAt) };
}
