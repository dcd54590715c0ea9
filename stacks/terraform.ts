import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { TerraformLocal, type TerraformResource, TerraformStack, Token } from "cdktf";
import { addCustomSynthesis } from "cdktf/lib/synthesize/synthesizer";
import { Construct } from "constructs";

/** Escapes `${` and `%{`, which Terraform reads as code in any string or key. CDKTF tokens are left as they are. */
export function asLiteral<Value>(value: Value): Value {
  if (value === null || Token.isUnresolved(value)) return value;
  if (typeof value === "string") return value.replace(/([$%])\{/g, "$1$1{") as Value;
  if (Array.isArray(value)) return value.map(asLiteral) as Value;
  if (typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(asLiteral)) as Value;
}

/** Undoes `asLiteral`, for a text that Terraform will not read. */
export function unescaped(text: string): string {
  return text.replace(/([$%])\1\{/g, "$1{");
}

/** Wraps HCL that CDKTF has no function for, so that Terraform evaluates it. */
export function expression(hcl: string): string {
  return `\${${hcl}}`;
}

/** Declares a local and returns its name in HCL. A value pasted into HCL directly would break on quotes and tokens. */
export function local(scope: Construct, id: string, value: unknown): string {
  return `local.${new TerraformLocal(scope, id, value).friendlyUniqueId}`;
}

export function addressOf(resource: Pick<TerraformResource, "terraformResourceType" | "friendlyUniqueId">): string {
  return `${resource.terraformResourceType}.${resource.friendlyUniqueId}`;
}

/** Like TerraformAsset, but for bytes in memory. Returns the path by which Terraform finds them. */
export function addAsset(scope: Construct, name: string, content: Uint8Array): string {
  const path = `assets/${name}`;
  addCustomSynthesis(new Construct(scope, name), {
    onSynthesize({ manifest }) {
      const file = join(manifest.outdir, manifest.forStack(TerraformStack.of(scope)).workingDirectory, path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content);
    },
  });
  return path;
}
