// The layers of the TypeScript, from the top. A folder imports only from the layers below its own.
const LAYERS = [
  ["cli/farm"],
  ["cli/commands", "bench", "scripts"],
  ["cli/backends"],
  ["cli/terminal"],
  ["scheduler", "stacks", "local/runner", "local/sample"],
  ["local/setup"],
  ["states", "lambda", "local/worker"],
  ["config"],
  ["common"],
];

const within = (folders) => `^(${folders.join("|")})/`;

const layerRules = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => ({
    name: "layers",
    comment: `${folder}/ may import only from the layers below it. Move what is shared down.`,
    severity: "error",
    from: { path: within([folder]) },
    to: { path: within([...LAYERS.slice(0, depth + 1).flat(), "test"]), pathNot: within([folder]) },
  })),
);

module.exports = {
  forbidden: [...layerRules, { name: "no-cycles", severity: "error", from: {}, to: { circular: true } }],
  options: {
    exclude: ["node_modules", "^(dist|cdktf\\.out|glue)/", "\\.test\\.ts$"],
    // Imports of types count too: they tie files together for a reader just as much.
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
  },
};
