/** Real Terraform fetches RDS's authorities for a region that the shipped bundle lacks, from a stand-in for the trust store. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { AwsProvider } from "@cdktf/provider-aws/lib/provider";
import { App, type TerraformDataSource, TerraformStack } from "cdktf";
import { parseConfig } from "../../config/load";
import { s3Place } from "../../config/places";
import { CaBundle } from "../../stacks/ca-bundle";
import { startMoto } from "../support/moto";
import { Deployment } from "./deployment";
import { copyProject } from "./project";

jest.setTimeout(10 * 60_000);

let answer = "<html>Blocked by the proxy</html>";
const store = createServer((_, response) => response.end(answer));
let deployment: Deployment;

beforeAll(async () => {
  await once(store.listen(0, "127.0.0.1"), "listening");
  deployment = new Deployment(await startMoto(), await copyProject(), { deployEnv: "DEV" });
});
afterAll(() => Promise.all([store.close(), deployment?.moto.stop(), deployment?.project.remove()]));

test("the trust store's certificates are uploaded, and any other answer stops the deploy", async () => {
  const { names, places, project } = deployment;
  await deployment.s3.send(new CreateBucketCommand({ Bucket: places.code.bucket }));
  const app = new App({ outdir: join(project.folder, "cdktf.out") });
  const stack = new TerraformStack(app, "trust");
  stack.addOverride("terraform.backend.local.path", deployment.stateFile);
  new AwsProvider(stack, "aws", { region: "us-east-1" });
  const config = parseConfig({ deployEnv: "DEV", region: "us-gov-west-1" });
  const bundle = new CaBundle(stack, "bundle", { config, names, places, dependsOn: [] });
  const source = bundle.node.findChild("trust-store") as TerraformDataSource;
  source.addOverride("url", `http://127.0.0.1:${(store.address() as AddressInfo).port}`);
  app.synth();
  const terraform = (...args: string[]): Promise<string> =>
    project.run("terraform", ["-chdir=cdktf.out/stacks/trust", ...args, "-no-color"], deployment.deployer);

  await terraform("init");
  await expect(terraform("apply", "-auto-approve")).rejects.toThrow(/gave\sno\scertificates[^]*rds\.caBundle/);
  answer = rootCertificates.slice(0, 2).join("\n");
  await terraform("apply", "-auto-approve");
  expect(String(await deployment.get(s3Place(bundle.uri)))).toBe(answer);
  expect(await terraform("plan")).toContain("No changes.");
});
