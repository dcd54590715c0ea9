import { ExecutionAlreadyExists, SFNClient, StartExecutionCommand } from "@aws-sdk/client-sfn";
import { S3Folder } from "../common/aws/s3-folder";
import { LAST_DELIVERY_KEY, type TriggerEnvironment } from "../config/lambda-environment";
import { findDelivery } from "./delivery";
import { sortIntoTables } from "./delivery-layout";

/** S3's test event has no records. */
export interface S3Event {
  readonly Records?: readonly { readonly s3: { readonly object: { readonly key: string } } }[];
}

async function startOnce(event: S3Event, environment: TriggerEnvironment): Promise<string> {
  const keys = (event.Records ?? []).map((record) => decodeURIComponent(record.s3.object.key.replaceAll("+", " ")));
  if (!keys.some((key) => key.split("/").at(-1) === environment.MARKER)) return "The event holds no marker.";

  // Events come late, twice and in any order, so they only prompt a look at what the landing zone holds now.
  const warehouse = new S3Folder(environment.WAREHOUSE);
  const last = await warehouse.read<{ completedAt: string }>(LAST_DELIVERY_KEY);
  const files = await new S3Folder(environment.LANDING).list();
  const tables = sortIntoTables(files, environment.MARKER, JSON.parse(environment.LAYOUT));
  const delivery = findDelivery(tables, last && new Date(last.value.completedAt));
  if (Array.isArray(delivery)) return `No new delivery is complete. Not yet marked: ${delivery.join(", ")}.`;

  const start = { stateMachineArn: environment.MAIN_ARN, name: delivery.name, input: environment.MAIN_INPUT };
  await new SFNClient().send(new StartExecutionCommand(start)).catch((error: unknown) => {
    if (!(error instanceof ExecutionAlreadyExists)) throw error;
  });
  // Only after the start: if this Lambda dies between the two, its retry finds the name taken, and no delivery is lost.
  await warehouse.write(LAST_DELIVERY_KEY, delivery);
  return `Execution ${delivery.name} has the delivery.`;
}

/** Starts Main once for each complete delivery. */
export async function handler(event: S3Event): Promise<string> {
  const outcome = await startOnce(event, process.env as TriggerEnvironment);
  console.log(outcome);
  return outcome;
}
