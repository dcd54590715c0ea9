// npm run reference: rewrites what is generated from the commands and from the config's schema.
import { writeFileSync } from "node:fs";
import { packagePath } from "../../common/paths";
import { jsonSchema } from "../../config/schema";
import { referencePages } from "./pages";

for (const [page, text] of referencePages()) writeFileSync(packagePath(page), text);
writeFileSync(packagePath("config", "config.schema.json"), JSON.stringify(jsonSchema()));
