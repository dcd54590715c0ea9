import { timeLimit } from "../../../common/aws/client";
import { messageOf } from "../../../common/errors";
import { loadConfig } from "../../../config/load";
import { type Places, placesOf } from "../../../config/places";
import type { Config } from "../../../config/schema";

export interface Deployment {
  readonly config: Config;
  /** Its buckets, state machines and topic. */
  readonly places: Places;
}

/** Whose credentials this process has. */
export async function findCaller(region: string): Promise<{ account: string; arn: string }> {
  const { GetCallerIdentityCommand, STSClient } = await import("@aws-sdk/client-sts");
  try {
    const caller = await new STSClient({ region }).send(new GetCallerIdentityCommand(), timeLimit());
    return { account: caller.Account ?? "", arn: caller.Arn ?? "" };
  } catch (error) {
    throw new Error(`Could not tell which AWS account this is: ${messageOf(error)}. Check your credentials.`);
  }
}

/** The deployment of config/<env>.json. AWS is asked for the account only if the config does not name it. */
export async function findDeployment(env: string): Promise<Deployment> {
  const config = loadConfig(env);
  return { config, places: placesOf(config, config.accountId ?? (await findCaller(config.region)).account) };
}
