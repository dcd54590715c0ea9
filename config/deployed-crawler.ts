import { hasFileSources } from "./declared";
import { namesOf } from "./names";
import type { Config } from "./schema";

export const usesCrawler = (config: Config): boolean => config.crawler.enabled && hasFileSources(config);

export function createsCrawler(config: Config): boolean {
  return usesCrawler(config) && config.crawler.name === undefined;
}

/** If `crawler.name` names the crawler that the stack would create, returns the config that would create it. */
export function configOfOwnCrawler(config: Config): Config | undefined {
  const own = { ...config, crawler: { enabled: true } };
  return config.crawler.name === namesOf(own).crawler ? own : undefined;
}
