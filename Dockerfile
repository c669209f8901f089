FROM node:22-bookworm AS build
WORKDIR /app
COPY . .
RUN npm ci --include=dev && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN install -d -o node -g node -m 700 /data
USER node
ENV PATH=/app/dist/bin:$PATH NODE_ENV=production SEALWAX_DATA=/data SEALWAX_LISTEN=0.0.0.0:8417
VOLUME /data
EXPOSE 8417
# With TLS on, replace this with a check that speaks it.
HEALTHCHECK CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.SEALWAX_LISTEN.split(':').pop() + '/readyz').then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["sealwax"]
CMD ["serve"]
