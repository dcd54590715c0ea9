/** The parts of a run's page that may hold personal data. The script fetches them with the token. */
import { html } from "hono/html";
import type { Log } from "../../../common/aws/job-logs";
import type { Samples } from "../figures";
import { type Html, note, table } from "./parts";

export function logView(logs: readonly Log[]): Html {
  if (logs.length === 0) return note("No log was found. A step that printed nothing, or never started, has none.");
  const view = ({ source, lines }: Log): Html =>
    html`${note(`The end of ${source}`)}
      <pre class="log" tabindex="0" role="region" aria-label="${source}">${lines.join("\n")}</pre>`;
  return html`${logs.map(view)}`;
}

export function messagesView(error: string | undefined, warnings: readonly string[]): Html {
  const texts = [...(error ? [error] : []), ...warnings.map((warning) => `Warning: ${warning}`)];
  if (texts.length === 0) return note("The run's summary holds no cause and no warning.");
  return html`<pre class="log" tabindex="0" role="region" aria-label="Whole messages">${texts.join("\n\n")}</pre>`;
}

export function samplesView(samples: Samples): Html {
  const views = Object.entries(samples).map(([name, sample]) => {
    const columns = Object.keys(sample[0] ?? {});
    const rows = sample.map((row) => ({ cells: columns.map((column) => String(row[column] ?? "NULL")) }));
    return html`<h3>${name}</h3>
      ${table(columns, rows)}`;
  });
  return views.length > 0 ? html`${views}` : note("The run's reports hold no sample rows.");
}
