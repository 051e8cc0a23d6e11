# From the top of the checkout: docker build -f deploy/Dockerfile -t sbiproxy .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w" -o /out/sbiproxy . && mkdir /out/state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/sbiproxy /usr/local/bin/sbiproxy
COPY --from=build --chown=65532:65532 /out/state /var/lib/sbiproxy
USER 65532:65532
WORKDIR /var/lib/sbiproxy
VOLUME /var/lib/sbiproxy
# A container's loopback cannot be reached from outside it.
ENV SBIPROXY_LISTEN=:7777 SBIPROXY_ADMIN=:7780
EXPOSE 7777 7780
ENTRYPOINT ["/usr/local/bin/sbiproxy"]
CMD ["-config", "/etc/sbiproxy/sbiproxy.yaml"]
