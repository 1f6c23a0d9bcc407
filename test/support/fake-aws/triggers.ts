// What AWS hands the functions when something happens outside the pipeline.
import { SCAN_RESULT_EVENT } from '../../../packages/contract/index.js';

export function httpEvent(method, target, body, headers) {
  const { pathname, search, searchParams } = new URL(target, 'http://127.0.0.1');
  return {
    version: '2.0',
    rawPath: pathname,
    rawQueryString: search.slice(1),
    queryStringParameters: search ? Object.fromEntries(searchParams) : undefined,
    headers: { 'content-type': 'application/json', ...headers },
    requestContext: { http: { method, path: pathname } },
    body: body && JSON.stringify(body),
    isBase64Encoded: false,
  };
}

export function s3Notification(Key, { body, etag, versionId, sequencer }, time) {
  const key = encodeURIComponent(Key).replaceAll('%2F', '/').replaceAll('%20', '+');
  const object = { key, size: body.length, eTag: JSON.parse(etag), versionId, sequencer };
  const s3 = { bucket: { name: 'inbox' }, object };
  return { Records: [{ eventSource: 'aws:s3', eventName: 'ObjectCreated:Put', eventTime: time, s3 }] };
}

export function scanResult(objectKey, { etag, versionId }, time, isMalware) {
  return {
    'detail-type': SCAN_RESULT_EVENT,
    time,
    detail: {
      s3ObjectDetails: { bucketName: 'inbox', objectKey, eTag: JSON.parse(etag), versionId },
      scanResultDetails: { scanResultStatus: isMalware ? 'THREATS_FOUND' : 'NO_THREATS_FOUND' },
    },
  };
}
