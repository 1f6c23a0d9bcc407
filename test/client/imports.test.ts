import { build } from 'esbuild';
import { expect, it } from 'vitest';

it('loads neither CDK, the emulators nor an archive reader when the built client is imported', async () => {
  const { metafile, outputFiles } = await build({
    entryPoints: ['dist/lib/client.js'],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    treeShaking: false,
    ignoreAnnotations: true,
    metafile: true,
    write: false,
  });
  const imported = Object.values(metafile.inputs).flatMap(({ imports }) => imports.filter(({ external }) => external));
  const packages = new Set(imported.map(({ path }) => path).filter((path) => !path.startsWith('node:')));
  expect([...packages].sort()).toEqual([
    '@aws-sdk/client-cloudformation',
    '@aws-sdk/client-s3',
    '@aws-sdk/client-sqs',
    '@aws-sdk/s3-request-presigner',
    'aws4',
  ]);
  expect(imported.map(({ path }) => path)).not.toContain('node:zlib');
  expect(outputFiles[0].text).not.toContain('ArchiveError');
});
